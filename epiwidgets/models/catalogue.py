"""The built-in models and test problems, by id."""

from functools import cache

from epiwidgets.errors import InputError, quote, unknown
from epiwidgets.models.commuting import COMMUTING_ID, commuting_model
from epiwidgets.models.model import Model
from epiwidgets.models.presets import classic, covid, influenza, problems

_EPIDEMICS = {entry.id: entry for entry in (*classic.ENTRIES, *covid.ENTRIES, *influenza.ENTRIES)}
_PROBLEMS = {entry.id: entry for entry in problems.ENTRIES}


def list_models(*, test_problems: bool = False) -> tuple[str, ...]:
    """Return the ids of the epidemic models, or else those of the test problems."""
    return tuple(_PROBLEMS) if test_problems else (*_EPIDEMICS, COMMUTING_ID)


def get_model(model: str | Model) -> Model:
    """Return the model or test problem with this id. A `Model` is returned as it is."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(f"A model is an id such as 'sir', or a Model, not {quote(model)}.")
    return _built_in(model)


@cache
def _built_in(model_id: str) -> Model:
    if model_id == COMMUTING_ID:
        return commuting_model()
    if entry := _EPIDEMICS.get(model_id) or _PROBLEMS.get(model_id):
        return entry.build()
    if any(sign in model_id for sign in ("->", "→", "=")):
        raise InputError(f"{quote(model_id)} is not an id. Pass the text to Model.from_text first.")
    raise unknown("model", model_id, (*list_models(), *_PROBLEMS))
