from nipype_tissue.io.tables.text import read_table
from workflows import method_comparison


def test_the_example_shows_what_a_bias_field_is_worth(tmp_path, capsys):
    assert method_comparison.run(tmp_path, noise=[3], bias=[40], shape=[32, 36, 30], fractions=[]) == 0
    dice = {row["method"]: float(row["dice"]) for row in read_table(tmp_path / "phantoms_comparison.tsv")}
    assert list(dice) == method_comparison.METHODS
    assert dice["gpv-hmrf:bias=yes"] > dice["gpv-hmrf"] + 0.02
    assert f"Noise 3 %, bias 40 %: {max(dice, key=dice.get)} is best" in capsys.readouterr().out
