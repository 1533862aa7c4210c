import pytest

from nipype_tissue.reports._citations import methods_text


def test_only_what_ran_is_told_and_cited_once():
    fit = {"text": "It was fitted.", "cite": ["zhang2001", "besag1986"]}
    text, references = methods_text([fit, {"text": "It was summed"}, fit])
    assert text == "It was fitted (Zhang et al., 2001; Besag, 1986). It was summed."
    assert [reference[:14] for reference in references] == ["Besag J (1986)", "Zhang Y, Brady"]


def test_an_unknown_key_is_not_passed_over():
    with pytest.raises(KeyError, match="nobody2000"):
        methods_text([{"text": "It ran.", "cite": ["nobody2000"]}])
