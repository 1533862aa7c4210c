import pytest

from nipype_tissue.errors import InputError
from nipype_tissue.io.tables.settings import read_filters, read_participants, read_plugin


@pytest.fixture(params=["utf-8", "utf-8-sig", "utf-16"])
def saved(request, tmp_path):
    """Writes a text as Notepad, PowerShell or Excel would."""

    def save(text):
        (tmp_path / "file.txt").write_text(text, encoding=request.param, newline="\r\n")
        return tmp_path / "file.txt"

    return save


@pytest.mark.parametrize(
    "text", ["sub-01\n\n02 \n", '"sub-01",\n"02",\n', "Our study;\nage;Participant ID\n30;sub-01\n41;02\n;\n"]
)
def test_participant_lists(saved, text):
    assert read_participants(saved(text)) == ["sub-01", "02"]


def test_a_participant_table_may_be_in_excel_s_code_page(tmp_path):
    (tmp_path / "list.csv").write_text("site;participant_id\nMünchen;sub-01\n", encoding="cp1252")
    assert read_participants(tmp_path / "list.csv") == ["sub-01"]


def test_plugin_arguments_keep_their_case_and_empty_ones_are_dropped(saved):
    text = "Plugin: SGE\nplugin_args:\n  qstatProgramPath: q\n  qsub_args:\n"
    assert read_plugin(saved(text)) == ("SGE", {"qstatProgramPath": "q"})


def test_a_filter_file_may_be_fmriprep_s(saved):
    text = '{"T1w": {"acq": " x", "run": [1.0, null], "rec": "<Query.NONE: 1>"},\n"bold": {"task": "rest"}}\n'
    assert read_filters(saved(text)) == {
        "t1w": {"acquisition": "x", "run": [1, None], "reconstruction": None}
    }


@pytest.mark.parametrize(
    "text",
    [
        "plugin: SLURM\nplugin_args:\n\tsbatch_args: --time=5\n\tmax_jobs: '20'\n",
        '{"plugin": "SLURM", "plugin_args": {"sbatch_args": "--time=5", "max_jobs": 20.0}}',
    ],
)
def test_plugin_files(saved, text):
    assert read_plugin(saved(text)) == ("SLURM", {"sbatch_args": "--time=5", "max_jobs": 20})


@pytest.mark.parametrize(
    ("read", "text", "cause"),
    [
        (read_participants, "participant_id\n", "no participant"),
        (read_filters, '{"t1": {}}', "filter for 't1'"),
        (read_filters, '{"t1w": "mprage"}', "names and values"),
        (read_filters, '{"t1w": {"run": true}}', "give a label"),
        (read_plugin, "plugin_args: {}", "names no plugin"),
        (read_plugin, "plugin: SLURM\nplugin_args:\nmax_jobs: 3", "indent it"),
        (read_plugin, "plugin: MultiProc\nplugin_args:\n  memory_gb: 1,5", "plain number"),
        (read_plugin, "plugin: SLURM\nplugin_args:\n  max_jobs: 0", "plain number"),
    ],
)
def test_a_mistake_is_named(tmp_path, read, text, cause):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "file")
