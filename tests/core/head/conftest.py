import pytest

from nipype_tissue.core.head import prediction

_predict = prediction._predict


@pytest.fixture(autouse=True)
def _fresh_predictions(monkeypatch):
    monkeypatch.setattr(prediction, "_predict", _predict)
