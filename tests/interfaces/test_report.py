import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from nipype_tissue.errors import InputError
from nipype_tissue.interfaces import MeasureTissues, TissueReport
from nipype_tissue.reports._colours import BLUE, SKY
from tests.phantoms import phantom, save, save_results

ODD = "<b>R&D é {{ 1 }}"
MODEL = {
    "method": "auto",
    "probseg": "fractions",
    "parameters": {"beta": 0.25},
    "converged": True,
    "iterations": 7,
    "noise": [30.0],
    "means": {"GM": [740.0]},
    "histogram": {"centres": [1, 2, 3], "density": [0.2, 0.6, 0.2], "classes": {"GM": [0.2, 0.5, 0.2]}},
    "steps": [{"text": "Tissues were classified.", "cite": ["zhang2001"]}],
}


def prepare(folder, made=None, model=MODEL, channels=1, **more):
    """The inputs of TissueReport, from a phantom's truth."""
    made = made or phantom(bias=20)
    folder.mkdir(exist_ok=True)
    inputs = save_results(made, folder) | more
    inputs |= {name: inputs[name] * channels for name in ("corrected_files", "bias_files")}
    measured = MeasureTissues(**inputs, contrasts=["T1w"] * channels).run(cwd=folder).outputs
    (folder / "model.json").write_text(json.dumps(model))
    return inputs | {
        "in_file": inputs["corrected_files"][0],
        "labels_file": save(made.labels, folder / "labels.nii"),
        "template_file": save(made.image.crop(np.s_[::2, ::2, ::2]), folder / "template.nii"),
        "model_file": str(folder / "model.json"),
        "quality_file": measured.quality_file,
    }


def report(folder, inputs, **more):
    return Path(TissueReport(**inputs | more).run(cwd=folder).outputs.out_file).read_text(encoding="utf-8")


def sections(page):
    found = re.findall(r'<section id="(\w+)"(.*?)</section>', page, re.DOTALL)
    return {name: html.unescape(body) for name, body in found}


def test_the_page_has_every_section_with_the_verdict_first(tmp_path):
    steps = [{"text": "The template was warped.", "cite": ["fonov2011"]}]
    inputs = prepare(tmp_path)
    page = report(tmp_path, inputs, steps=steps)
    parts = sections(page)
    rows = {"mask": 3, "tissues": 3, "maps": 3, "bias": 3, "registration": 2}
    assert list(parts) == ["verdict", *rows, "histogram", "volumes", "quality", "parameters", "methods"]
    assert {name: parts[name].count('class="slices"') for name in rows} == rows
    assert "No problem found" in parts["verdict"]
    quality = json.loads(Path(inputs["quality_file"]).read_text())
    assert f"<td>{quality['volumes_ml']['WM']:.1f}</td>" in parts["volumes"]
    assert f"<td>{quality['channels'][0]['cjv']:.2f}</td>" in parts["quality"]
    assert "beta</th><td>0.25<" in parts["parameters"]
    assert "warped (Fonov et al., 2011). Tissues were classified (Zhang et al., 2001)." in parts["methods"]
    assert "Otsu" not in parts["methods"]
    assert all(url.startswith(("data:", "#")) for url in re.findall(r'(?:href|src)="([^"]*)', page))


def test_the_bytes_depend_on_neither_folder_nor_threads(tmp_path):
    pages = []
    for threads in (1, 2):
        inputs = prepare(folder := tmp_path / str(threads))
        pages.append(report(folder, inputs, num_threads=threads, warnings=[f"{inputs['in_file']} is odd"]))
    assert pages[0] == pages[1]
    assert "<li>scan.nii is odd</li>" in pages[0]


def test_warnings_are_counted_once_and_a_failed_fit_is_never_silent(tmp_path):
    inputs = prepare(tmp_path, model=MODEL | {"converged": False})
    verdict = sections(report(tmp_path, inputs, warnings=["It is odd.", "It is odd."]))["verdict"]
    assert "Check before use: 2 warnings" in verdict
    assert "did not converge" in verdict
    assert "1 warning<" in sections(report(tmp_path, inputs, warnings=["EM did not converge."]))["verdict"]


def test_what_did_not_run_is_said_not_to_have(tmp_path):
    inputs = prepare(tmp_path, phantom(bias=0), {"method": "otsu", "probseg": "posteriors"})
    del inputs["template_file"]
    parts = sections(report(tmp_path, inputs))
    assert "not corrected for bias" in parts["bias"]
    assert "No template was registered" in parts["registration"]
    assert "no histogram" in parts["histogram"]
    assert "Posterior probabilities" in parts["maps"]
    assert "sum of its posterior probabilities" in parts["methods"]


def test_names_stay_text_and_a_small_lesion_is_shown(tmp_path):
    made = phantom(bias=20)
    spot = np.zeros_like(made.mask.data)
    spot[13, 17, 21] = True
    path = save(made.mask.with_data(spot), tmp_path / f"{ODD}.nii")
    model = MODEL | {"method": ODD, "parameters": {ODD: ODD}, "steps": [{"text": ODD}]}
    inputs = prepare(tmp_path, made, model, extra_files={ODD: path}, lesion_file=path)
    page = report(tmp_path, inputs, in_file=path, warnings=[ODD])
    assert "<b>R" not in page
    assert f"<h1>{html.escape(ODD)}.nii</h1>" in page
    x, y, z, _ = np.round(made.mask.affine @ (13, 17, 21, 1)).astype(int)
    lesion_row = sections(page)["tissues"].split("through the lesion")[1]
    assert re.findall(r"[xyz] = (-?\d+) mm", lesion_row) == [str(z), str(y), str(x)]


def test_six_very_noisy_channels_stay_under_3_mb(tmp_path):
    made = phantom(shape=(150, 180, 120), noise=15, bias=20)
    white = np.clip((made.image.data - 740) / 260, 0, 1) * made.mask.data
    made.fractions.data[:] = made.mask.data - white, white, 0 * white
    made.labels.data[:] = (made.fractions.data.argmax(axis=0) + 1) * made.mask.data
    assert len(report(tmp_path, prepare(tmp_path, made, channels=6)).encode()) < 3e6


def test_a_wrong_record_is_refused(tmp_path):
    inputs = prepare(tmp_path)
    with pytest.raises(InputError, match="is not a JSON object with volumes_ml"):
        report(tmp_path, inputs, quality_file=inputs["model_file"])
    assert not (tmp_path / "report.html").exists()


def test_chromium_draws_the_verdict_the_slices_and_their_outlines(tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    report(tmp_path, prepare(tmp_path), title=ODD, warnings=["It is odd."])
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --enable-logging=stderr --window-size=1200,2600"
    flags += " --force-color-profile=srgb"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"  # Chromium does not start as root without it
    shot = tmp_path / "page.png"
    paths = (
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--screenshot={shot}",
        (tmp_path / "report.html").as_uri(),
    )
    done = subprocess.run(
        [browser, *flags.split(), *paths], capture_output=True, text=True, timeout=180, check=True
    )
    assert "CONSOLE" not in done.stderr  # where a blocked or broken resource is logged

    pixels = np.asarray(Image.open(shot).convert("RGB")).astype(int)
    red, green, blue = np.moveaxis(pixels, -1, 0)
    assert (pixels[:300] == (0xFD, 0xF2, 0xE3)).all(axis=-1).mean() > 0.1  # the warning's panel
    below = np.s_[500:]
    assert ((red == blue) & (red > 100) & (red < 230))[below].mean() > 0.15  # slices
    assert ((abs(red - green) < 25) & (red > blue + 80))[below].sum() > 2000  # the mask's yellow
    assert (blue > red + 80)[below].sum() > 2000  # white matter's blue


@pytest.mark.parametrize(("contrast", "colour"), [("T1w", BLUE), ("T2w", SKY)])
def test_white_matter_s_outline_stands_out_from_it(tmp_path, contrast, colour):
    tissues = sections(report(tmp_path, prepare(tmp_path, phantom(contrast))))["tissues"]
    assert f'{colour}"></span>White matter' in tissues


def test_white_matter_lesions_are_outlined_if_there_are_any_to_speak_of(tmp_path):
    made = phantom(bias=20)
    inputs = prepare(tmp_path, made)
    rows = [{"name": "wm_lesions", "value": 12.34, "unit": "mL"}]
    for share, shown in (0.9, True), (0.1, False):
        lesions = made.labels.with_data(np.float32(share) * (made.labels.data == 2))
        page = report(tmp_path, inputs, measures=rows, wm_lesion_file=save(lesions, tmp_path / "wm.nii"))
        assert "<td>12.3</td>" in page
        assert ('aria-label="Lesions: T1w"' in page) == shown
