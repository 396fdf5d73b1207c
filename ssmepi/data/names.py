"""Names of places, matched across publishers and languages."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

from ssmepi.errors import DataError, suggest

# Each group holds names of one and the same area. Case, accents, spaces and punctuation never matter.
_SAME_PLACE = (
    ("Lombardia", "Lombardy", "Lombardie", "Lombardei"),
    ("Piemonte", "Piedmont", "Piémont"),
    ("Puglia", "Apulia", "Puglie"),
    ("Sardegna", "Sardinia"),
    ("Sicilia", "Sicily"),
    ("Toscana", "Tuscany"),
    ("Lazio", "Latium"),
    ("Marche", "Marches"),
    ("Abruzzo", "Abruzzi"),
    ("Friuli Venezia Giulia", "Friuli V. G.", "FVG"),
    ("Valle d'Aosta", "Aosta", "Aosta Valley", "Val d'Aosta", "Vallée d'Aoste", "Valle d'Aosta/Vallée d'Aoste"),
    ("Trentino-Alto Adige", "Trentino-South Tyrol", "Trentino-Südtirol", "Trentino-Alto Adige/Südtirol"),
    ("Bolzano", "Bozen", "Bolzano/Bozen", "South Tyrol", "Alto Adige", "Südtirol"),
    ("Milano", "Milan"),
    ("Mantova", "Mantua"),
    ("Monza e della Brianza", "Monza and Brianza", "Monza e Brianza", "Monza Brianza", "Monza"),
    ("Torino", "Turin"),
    ("Genova", "Genoa"),
    ("Venezia", "Venice"),
    ("Padova", "Padua"),
    ("Firenze", "Florence"),
    ("Roma", "Rome", "Rome Capital", "Roma Capitale"),
    ("Napoli", "Naples"),
    ("Siracusa", "Syracuse"),
    ("Reggio nell'Emilia", "Reggio Emilia"),
    ("Reggio di Calabria", "Reggio Calabria"),
    ("Pesaro e Urbino", "Pesaro and Urbino"),
    ("Massa Carrara", "Massa and Carrara"),
    ("Sud Sardegna", "South Sardinia"),
    ("London", "Greater London", "Londra"),
    ("East of England", "East"),
    ("Italy", "Italia"),
    ("France", "Francia"),
    ("Germany", "Deutschland", "Germania"),
    ("Spain", "España", "Spagna"),
    ("China", "Cina"),
    ("United Kingdom", "UK", "Regno Unito"),
    ("United States", "US", "USA", "United States of America", "Stati Uniti"),
    ("South Korea", "Korea, South", "Republic of Korea"),
    ("Czechia", "Czech Republic"),
    ("Myanmar", "Burma", "Myanmar (Burma)"),
)
_TITLE = re.compile(
    r"^(p ?a|(provincia( autonoma)?|citta metropolitana)( di)?|regione"
    r"|((autonomous )?province|metropolitan city|free municipal consortium) of) "
)


def words(name: str) -> str:
    """`name` in small letters without accents, with single spaces in place of punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", " ", letters.casefold()).strip()


def plain(name: str) -> str:
    """`name` without case, accents, spaces or punctuation."""
    return words(name).replace(" ", "")


_USUAL_NAME = {plain(name): plain(group[0]) for group in _SAME_PLACE for name in group}


@lru_cache(maxsize=65536)
def place_key(name: str) -> str:
    """A key that all names of one place share."""
    bare = _TITLE.sub("", words(name)).replace(" ", "")
    return _USUAL_NAME.get(bare, bare)


def one_spelling(names: Iterable[str]) -> list[str]:
    """`names`, with those that differ only in case, accents or punctuation all in their most frequent spelling."""
    names = list(names)
    counts = Counter(names)
    usual = {plain(name): name for name, _ in reversed(counts.most_common())}
    spelling = {name: usual[plain(name)] for name in counts}
    return [spelling[name] for name in names]


def match_name(name: str, choices: Iterable[str]) -> str:
    """Find the one of `choices` that names the same place as `name`.

    Case, accents, punctuation, titles such as "Province of" and the language (Italian or English) do not matter.
    A near miss is never accepted, only suggested.

    Parameters
    ----------
    name : str
        The name that is wanted, such as "Lombardy".
    choices : iterable of str
        The names at hand, such as a column or an index. They may repeat.

    Returns
    -------
    str
        The matching choice, spelled as in `choices`.

    Raises
    ------
    DataError
        If no choice matches, or several match equally well.
    """
    return find_name(name, choices, what="region")


def find_name(name: str, choices: Iterable[str], *, what: str) -> str:
    """`match_name`, for messages that call the names `what`."""
    if not isinstance(name, str):
        raise DataError(f"The {what} must be one name, given as text, not {name!r}.")
    known = [choice for choice in dict.fromkeys(choices) if isinstance(choice, str) and choice]
    for key in (str, plain, place_key):
        found = [choice for choice in known if key(choice) == key(name)]
        if len(found) == 1:
            return found[0]
        if found:
            raise DataError(f"The {what} {name!r} could be {' or '.join(map(repr, found))}. Give one of these.")
    raise DataError(f"There is no {what} {name!r}. {_hint(name, known)}")


def _hint(name: str, known: list[str]) -> str:
    by_key = {place_key(choice): choice for choice in known}
    spellings = {other: by_key[key] for group in _SAME_PLACE for other in group if (key := place_key(other)) in by_key}
    choices = {plain(other): choice for other, choice in spellings.items()} | {plain(one): one for one in known}
    nearest = difflib.get_close_matches(plain(name), choices, n=1)
    return f"Did you mean {choices[nearest[0]]!r}?" if nearest else suggest(name, known, most=25)
