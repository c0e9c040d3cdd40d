"""Turns the types and generics of rustdoc's JSON back into Rust."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

Json = Any


class Unnameable(Exception):
    """No other crate can write this type or trait, as it has no public path."""


def variant(value: Json) -> tuple[str, Json]:
    """The name and contents of an enum's value."""
    [(name, contents)] = [(value, None)] if isinstance(value, str) else value.items()
    return name, contents


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


@dataclass(frozen=True)
class Syntax:
    path_of: Callable[[int], str]
    constant_named: Callable[[str], str]
    self_type: str = "Self"
    # What an elided lifetime stands for.
    elided: str = "'_"

    def type(self, value: Json) -> str:
        kind, of = variant(value)
        match kind:
            case "resolved_path":
                return self.path(of)
            case "generic":
                return self.self_type if of == "Self" else str(of)
            case "primitive":
                return "!" if of == "never" else str(of)
            case "tuple":
                return f"({''.join(self.type(part) + ',' for part in of)})"
            case "slice":
                return f"[{self.type(of)}]"
            case "array":
                return f"[{self.type(of['type'])}; {self.constant_named(of['len'])}]"
            case "borrowed_ref":
                mutable = "mut " if of["is_mutable"] else ""
                return f"&{self.lifetime(of['lifetime'])} {mutable}({self.type(of['type'])})"
            case "raw_pointer":
                return f"*{'mut' if of['is_mutable'] else 'const'} ({self.type(of['type'])})"
            case "impl_trait":
                return f"impl {self.bounds(of)}"
            case "dyn_trait":
                traits = [self.binder(one) + self.path(one["trait"]) for one in of["traits"]]
                outlives = [self.lifetime(of["lifetime"])] if of["lifetime"] else []
                return f"dyn {' + '.join(traits + outlives)}"
            case "function_pointer":
                inputs = [given for _, given in of["sig"]["inputs"]]
                return f"{self.binder(of)}fn{self.call(inputs, of['sig']['output'])}"
            case "qualified_path":
                owner = self.type(of["self_type"])
                if of["trait"] and of["trait"]["path"]:
                    owner += f" as {self.path(of['trait'])}"
                return f"<{owner}>::{of['name']}{self.arguments(of['args'])}"
        raise ValueError(f"unknown kind of type: {value}")

    def lifetime(self, name: str | None) -> str:
        return self.elided if name in (None, "'_") else str(name)

    def path(self, path: Json, more: tuple[str, ...] = ()) -> str:
        return self.path_of(path["id"]) + self.arguments(path["args"], more)

    def call(self, inputs: list[Json], output: Json) -> str:
        inner = replace(self, elided="'_")
        result = f" -> ({inner.type(output)})" if output else ""
        return f"({', '.join(map(inner.type, inputs))}){result}"

    def arguments(self, arguments: Json, more: tuple[str, ...] = ()) -> str:
        if not arguments:
            return angled(list(more))
        kind, of = variant(arguments)
        if kind == "parenthesized":
            return self.call(of["inputs"], of["output"])
        parts = [self.term(argument) for argument in of["args"]]
        for constraint in of["constraints"]:
            kind, bound = variant(constraint["binding"])
            text = f" = {self.term(bound)}" if kind == "equality" else f": {self.bounds(bound)}"
            parts.append(constraint["name"] + text)
        return angled(parts + list(more))

    def term(self, term: Json) -> str:
        kind, of = variant(term)
        if kind == "lifetime":
            return self.lifetime(of)
        return self.type(of) if kind == "type" else f"{{ {self.constant_named(of['expr'])} }}"

    def binder(self, owner: Json) -> str:
        names = [parameter["name"] for parameter in owner["generic_params"]]
        return f"for{angled(names)} " if names else ""

    def bounds(self, bounds: list[Json]) -> str:
        def one(kind: str, of: Json) -> str:
            if kind == "outlives":
                return self.lifetime(of)
            if kind == "use":
                return f"use<{', '.join(self.lifetime(variant(name)[1]) for name in of)}>"
            maybe = "?" if of["modifier"] == "maybe" else ""
            return self.binder(of) + maybe + self.path(of["trait"])

        return " + ".join(one(*variant(bound)) for bound in bounds)

    def generics(self, generics: Json) -> "Generics":
        declared, names, predicates = [], [], []
        for parameter in generics["params"]:
            name, (kind, of) = parameter["name"], variant(parameter["kind"])
            if kind == "type" and of["is_synthetic"]:
                continue
            names.append(name)
            if kind == "const":
                declared.append(f"const {name}: {self.type(of['type'])}")
            else:
                limits = self.bounds(of["bounds"]) if kind == "type" else "+".join(of["outlives"])
                declared.append(f"{name}: {limits}")
        for kind, of in map(variant, generics["where_predicates"]):
            if kind == "bound_predicate":
                subject = self.binder(of) + self.type(of["type"])
                predicates.append(f"{subject}: {self.bounds(of['bounds'])}")
            else:
                predicates.append(f"{of['lifetime']}: {' + '.join(of['outlives'])}")
        return Generics(tuple(declared), tuple(names), tuple(predicates))


@dataclass(frozen=True)
class Generics:
    declared: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    predicates: tuple[str, ...] = ()

    def __add__(self, other: "Generics") -> "Generics":
        return Generics(
            self.declared + other.declared,
            self.names + other.names,
            self.predicates + other.predicates,
        )

    def declaration(self) -> str:
        return angled(sorted(self.declared, key=lambda text: not text.startswith("'")))

    def arguments(self) -> str:
        return angled(list(self.names))

    def clause(self) -> str:
        return f"where {', '.join(self.predicates)}" if self.predicates else ""
