"""The words by which tables in Europe's larger languages name times, places and totals."""

import functools
import re

from epiwidgets.datasets.reading.choices import fold

_LANGUAGES = ("de", "fr", "es", "it", "pt", "nl", "pl", "cs", "sk", "hu", "ro", "sv", "ru", "uk")
_WORDS = {
    "date": "date dates datum data fecha дата dátum meldedatum berichtsdatum timestamp",
    "day": "day days tag jour día dia giorno dag dzień den день",
    "time": "t time zeit czas время period",
    "week": "week weeks wk epiweek yearweek isoweek woche kw kalenderwoche meldewoche semaine "
    "semana settimana tydzień týden неделя",
    "month": "month monat mois mes mese maand miesiąc měsíc месяц",
    "year": "year yr epiyear jahr meldejahr année annee año ano anno jaar rok год",
    "place": "province state county district region admin2 city country location area bundesland "
    "landkreis województwo powiat regione provincia région регион",
    "total": "total totals totale totaal sum all overall world gesamt insgesamt summe razem suma "
    "ogółem celkem итого всего average mean",
    "iso": "iso isoweek ecdc kw kalenderwoche meldewoche woche semaine settimana tydzień týden",
    "cdc": "cdc mmwr epiweek fluview ilinet ilitotal",
}
_KINDS = {kind: frozenset(words.split()) for kind, words in _WORDS.items()}


def words_of(name: str) -> list[str]:
    """Split a column's name into words, at camelCase too."""
    return re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def mentions(name: str, *kinds: str) -> bool:
    """Tell whether any word of ``name`` is of one of the kinds."""
    words = words_of(name)
    return any(not _KINDS[kind].isdisjoint(words) for kind in kinds)


def is_named(name: str, *kinds: str) -> bool:
    """Tell whether ``name`` is such a word and no more: "ISO week", but not "cases per week"."""
    qualifiers = {"iso", "mmwr", "cdc", "epi", "number", "no", "nr", "num", "calendar", "index"}
    words = [word for word in words_of(re.sub(r"\(.*\)", "", name)) if word not in qualifiers]
    return len(words) == 1 and mentions(words[0], *kinds)


@functools.cache
def calendar_words() -> tuple[dict[str, int], frozenset[str]]:
    """Return the months' numbers by name, and the names of the weekdays."""
    from babel.dates import get_day_names, get_month_names

    months = {"sept": 9, "mrz": 3, "jänner": 1}
    weekdays = {"tues", "thur", "thurs"}
    for language in ("en", *_LANGUAGES):
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    months.setdefault(fold(name).rstrip("."), number)
                for name in get_day_names(width, context, language).values():
                    weekdays.update(words_of(name))
    return months, frozenset(weekdays)
