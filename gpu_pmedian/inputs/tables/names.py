"""What the name of a column says about its content. Case, spaces and punctuation do not count."""

from __future__ import annotations

import re

WEIGHTS = ("population", "demand", "weight")
_LIKELY_WEIGHT = re.compile(
    r"(^|_)(t?pop(ulation|ulacao|ulação|tot|total)?|totpop|demands?|weights?|people|persons?|residents|inhabitants"
    r"|households|customers|patients|count|einwohner|befolkning|asukkaita|poblaci[oó]n|habitant[e]?s|inwoners)(_|\d|$)"
)
_ID = re.compile(r"(^|_)(id|code|key|no|nr|geoid\d*|ssbid\w*|fips|gid|uid|objectid|index|zip|tract|zone|lsoa\w*)$|^id_")
_LABEL = re.compile(r"(^|_)(name|label|site|candidate|facility|origin|from)$")
_COST = re.compile(
    r"(^|_)(costs?|dist|distances?|length|(travel|drive)?time|duration|minutes|mins?|seconds|secs?|met(er|re)s|km|miles"
    r"|kilomet(er|re)s|impedance)(_|$)"
)
_ORIGIN = re.compile(r"(^|_)(origins?|orig|from|source|src|demand|customer|client|home|input|o|i)(_|id$|$)")
_SITE = re.compile(
    r"(^|_)(sites?|candidates?|facility|facilities|store|depot|destinations?|dest|dst|to|target|d|j)(_|id$|$)"
)
_AXES = {
    "lon": ("lon", "long", "lng", "longitude", "longitud"),
    "lat": ("lat", "latitude", "latitud"),
    "x": ("x", "easting", "east", "xcoord", "xcoordinate", "coordx"),
    "y": ("y", "northing", "north", "ycoord", "ycoordinate", "coordy"),
}
_AXIS = {word: axis for axis, words in _AXES.items() for word in words}


def key(name: str) -> str:
    """Return `DestinationName` or ` Destination name` as `destination_name`."""
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", name).casefold()))


def is_weight(name: str) -> bool:
    """Whether this column is the weight, whatever else there is."""
    return key(name).replace("_", "") in WEIGHTS


def is_likely_weight(name: str) -> bool:
    """Whether this column seems to count people."""
    rate = re.search(r"dens|share|pct|percent|rate|km2", key(name))
    return bool(_LIKELY_WEIGHT.search(key(name))) and not is_id(name) and not rate


def is_id(name: str) -> bool:
    """Whether this column seems to hold codes."""
    return bool(_ID.search(key(name)))


def is_label(name: str) -> bool:
    """Whether this column seems to hold codes or names."""
    return is_id(name) or bool(_LABEL.search(key(name)))


def is_cost(name: str) -> bool:
    """Whether this column seems to hold costs."""
    return bool(_COST.search(key(name))) and not is_label(name)


def is_origin(name: str) -> bool:
    """Whether this column of a long matrix seems to hold demand points."""
    return bool(_ORIGIN.search(key(name)))


def is_site(name: str) -> bool:
    """Whether this column of a long matrix seems to hold candidates."""
    return bool(_SITE.search(key(name)))


def axis(name: str) -> tuple[str, str] | None:
    """Return "lon", "lat", "x" or "y", and the rest of the name, which the other coordinate must share."""
    words = key(name).split("_")
    for position, word in enumerate(words):
        if word in _AXIS:
            return _AXIS[word], "_".join(words[:position] + words[position + 1 :])
    return None


def is_known(name: str) -> bool:
    """Whether this text is a usual column name, and so marks a header row."""
    words = key(name)
    return is_weight(name) or words in _AXIS or words in ("id", "name", "origin", "site", "cost", "distance", "wkt")
