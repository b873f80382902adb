"""GraphML as OSMnx saves it, read as a stream and without expanding any entity."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from xml.parsers import expat

from gpu_pmedian.base.errors import InputError
from gpu_pmedian.inputs.roads.graphs import Graph
from gpu_pmedian.inputs.roads.lines import check_vertices


def parse_graphml(chunks: Iterable[bytes], label: str) -> Graph:
    """Return the nodes and edges of a GraphML document."""
    builder = _Builder(label)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.text.append
    parser.EntityDeclHandler = builder.refuse_entity
    try:
        for chunk in chunks:
            parser.Parse(chunk)
        parser.Parse(b"", True)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(
            f"{label}, line {parser.CurrentLineNumber}: an element lacks its {error} attribute. Save the graph again."
        ) from error
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"{label} is no readable GraphML ({error}). Save the graph again, as UTF-8.") from error
    return builder.graph


class _Builder:
    def __init__(self, label: str) -> None:
        self.label = label
        self.graph = Graph({}, {}, [], directed=True)
        self.text: list[str] = []
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._key: dict[str, str] = {}  # the attributes of the open <key> or <data>
        self._owner: dict[str, Any] = self.graph.attributes

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(" ")[2]
        self.text.clear()
        if tag == "key":
            self._key = attributes
            self._names[attributes["id"]] = attributes.get("attr.name", attributes["id"])
        elif tag == "data":
            self._key = {"id": attributes["key"]}
        elif tag == "graph":
            self.graph.directed = attributes.get("edgedefault") != "undirected"
        elif tag == "node":
            self._owner = self.graph.nodes[attributes["id"]] = dict(self._defaults[tag])
        elif tag == "edge":
            self._owner = dict(self._defaults[tag])
            self.graph.edges.append((attributes["source"], attributes["target"], self._owner))
        check_vertices(len(self.graph.nodes) + len(self.graph.edges), self.label)

    def end(self, name: str) -> None:
        tag = name.rpartition(" ")[2]
        if tag == "data":
            self._owner[self._names.get(self._key["id"], self._key["id"])] = "".join(self.text)
        elif tag == "default" and self._key.get("for") in self._defaults:
            self._defaults[self._key["for"]][self._names[self._key["id"]]] = "".join(self.text)
        elif tag in self._defaults:
            self._owner = self.graph.attributes

    def refuse_entity(self, *_: object) -> None:
        raise InputError(f"{self.label} declares XML entities, which GraphML has no use for. Save the graph again.")
