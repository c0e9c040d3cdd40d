"""Writes one line of Rust for each thing that a program can do with a release's crates."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from syntax import Generics, Json, Syntax, Unnameable, angled, variant

PRELUDE = (
    "#![allow(warnings)] mod tools { pub use std::marker::PhantomData;"
    " pub fn type_of<T: ?Sized>(_: &T) -> PhantomData<T> { PhantomData }"
    " pub const fn any<T>() -> T { loop {} } }"
)
TYPES = ("struct", "enum", "union", "type_alias")
# The compiler's own traits, which no caller relies on.
IGNORED_TRAITS = {
    "Drop", "Freeze", "RefUnwindSafe", "StructuralPartialEq", "TrivialClone", "Unpin",
    "UnsafeUnpin", "UnwindSafe",
}


@dataclass(frozen=True)
class Use:
    what: str
    code: str
    # Types may gain fields, so a struct's literal is not promised.
    is_promised: bool = True


class Crate:
    def __init__(self, document: Json):
        self.document = document
        self.name: str = self.item(document["root"])["name"]
        self.public: dict[int, list[str]] = {}
        # Re-exports of other crates' items.
        self.foreign: list[str] = []
        modules = deque([(document["root"], f"::{self.name}")])
        while modules:
            module, prefix = modules.popleft()
            for name, number in self.members(module):
                path = f"{prefix}::r#{name}"
                if self.item(number) is None:
                    self.foreign.append(path)
                    continue
                self.public.setdefault(number, []).append(path)
                if "module" in self.item(number)["inner"]:
                    modules.append((number, path))

    def item(self, number: int) -> Json:
        return self.document["index"].get(str(number))

    def members(self, parent: int) -> Iterator[tuple[str, int]]:
        inner = variant(self.item(parent)["inner"])[1]
        for number in inner.get("items", inner.get("variants")):
            item = self.item(number)
            kind, of = variant(item["inner"])
            if kind == "use" and of["is_glob"]:
                yield from self.members(of["id"])
            elif kind == "use":
                yield of["name"], of["id"]
            elif kind != "impl":
                yield item["name"], number

    def definition(self, number: int) -> tuple[str, ...]:
        """Where an item is defined, which may be in a private module."""
        return tuple(self.document["paths"].get(str(number), {}).get("path", ()))


def guesses(definition: tuple[str, ...]) -> list[str]:
    """Where an item of a dependency may be public: where it is defined, or further up."""
    crate, *modules, name = definition
    crate = "std" if crate in ("core", "alloc") else crate
    return ["::".join(["", crate, *modules[:depth], name]) for depth in range(len(modules), -1, -1)]


class Release:
    def __init__(self, crates: list[Crate], existing: Callable[[list[str]], set[str]]):
        """`existing` picks the paths that can be imported."""
        self.crates = crates
        self.paths = {
            crate.definition(number): paths[0]
            for crate in crates for number, paths in crate.public.items()
        }
        self.constants = {
            crate.item(number)["name"]: paths[0]
            for crate in crates for number, paths in crate.public.items()
            if "constant" in crate.item(number)["inner"]
        }
        ours = {crate.name for crate in crates}
        theirs = {
            definition
            for crate in crates for part in objects(crate.document["index"])
            if part.keys() == {"path", "id", "args"}
            if (definition := crate.definition(part["id"])) and definition[0] not in ours
        }
        found = existing([guess for definition in theirs for guess in guesses(definition)])
        for definition in theirs:
            for guess in found.intersection(guesses(definition)):
                self.paths[definition] = min(guess, self.paths.get(definition, guess), key=len)

    def uses(self) -> Iterator[Use]:
        for crate in self.crates:
            yield from Writer(self, crate).uses()


def objects(value: Json) -> Iterator[dict[str, Json]]:
    if isinstance(value, dict):
        yield value
        value = list(value.values())
    if isinstance(value, list):
        for part in value:
            yield from objects(part)


class Writer:
    def __init__(self, release: Release, crate: Crate):
        self.release, self.crate = release, crate
        self.constant_parameters = {
            part["name"] for part in objects(crate.document["index"])
            if part.keys() == {"name", "kind"} and "const" in part["kind"]
        }
        self.syntax = Syntax(self.path_of, self.constant_named)

    def constant_named(self, text: str) -> str:
        if text.isdigit() or text in self.constant_parameters:
            return text
        if text in self.release.constants:
            return self.release.constants[text]
        raise Unnameable

    def path_of(self, number: int) -> str:
        if number in self.crate.public:
            return self.crate.public[number][0]
        definition = self.crate.definition(number)
        if definition and definition in self.release.paths:
            return self.release.paths[definition]
        raise Unnameable

    def uses(self) -> Iterator[Use]:
        for path in self.crate.foreign:
            yield Use(path, f"use {path};")
        for number, paths in self.crate.public.items():
            kind, of = variant(self.crate.item(number)["inner"])
            for path in paths:
                yield Use(path, f"use {path};")
                if kind == "function":
                    yield Use(path, call(self.syntax, Generics(), path, of))
                elif kind in ("constant", "static"):
                    yield Use(path, value(self.syntax, Generics(), f"&{path}", of["type"]))
                elif kind in TYPES:
                    yield from self.same_type(path, paths[0], of)
            if kind == "trait":
                yield from self.trait(paths[0], of)
            elif kind in ("struct", "enum"):
                yield from self.contents(paths[0], self.crate.item(number))
            for block in of.get("impls", []) if kind in TYPES else []:
                yield from self.implementation(self.crate.item(block)["inner"]["impl"])

    def same_type(self, path: str, first: str, of: Json) -> Iterator[Use]:
        generics = self.syntax.generics(of["generics"])
        try:
            same = self.syntax.type(of["type"]) if "type" in of else first + generics.arguments()
        except Unnameable:
            return
        given = f"it: PhantomData<{path}{generics.arguments()}>"
        yield Use(path, function(generics, given, f"PhantomData<{same}>", "it"))

    def contents(self, path: str, item: Json) -> Iterator[Use]:
        kind, of = variant(item["inner"])
        generics = self.syntax.generics(of["generics"])
        this = path + generics.arguments()
        if kind == "struct":
            yield from self.fields(generics, this, path, item)
        for one in map(self.crate.item, of.get("variants", [])):
            yield from self.fields(generics, this, f"{path}::{one['name']}", one)

    def fields(self, generics: Generics, this: str, owner: str, item: Json) -> Iterator[Use]:
        """`owner` is the struct, or one variant of the enum, whose type is `this`."""
        syntax = replace(self.syntax, self_type=this)
        form, parts = variant(variant(item["inner"])[1]["kind"])
        numbers = parts if form == "tuple" else parts["fields"] if parts else []
        fields = [self.crate.item(number) for number in numbers if number is not None]
        yield Use(owner, function(generics, f"it: {this}", "", f"matches!(it, {owner} {{..}});"))
        for field in fields:
            name, wanted = field["name"], field["inner"]["struct_field"]
            taken = f"let {owner} {{ {name}: field, .. }} = it else {{ loop {{}} }};"
            code = value(syntax, generics, "field", wanted, f"it: &{this}", taken)
            yield Use(f"{owner}.{name}", code)

        is_named = isinstance(parts, dict)
        has_private = parts["has_stripped_fields"] if is_named else None in numbers
        if has_private or "non_exhaustive" in item["attrs"]:
            return
        if is_named:
            literal = f"{{ {''.join(field['name'] + ': any(),' for field in fields)} }}"
        else:
            literal = f"({'any(),' * len(fields)})" if form == "tuple" else ""
        code = function(generics, "", this, owner + literal)
        yield Use(f"the literal of {owner}", code, is_promised=not is_named)

    def implementation(self, block: Json) -> Iterator[Use]:
        trait = block["trait"]
        if block["blanket_impl"] or block["is_negative"]:
            return
        if trait and self.crate.definition(trait["id"])[-1] in IGNORED_TRAITS:
            return
        items = [self.crate.item(number) for number in block["items"]]
        try:
            this = self.syntax.type(block["for"])
            syntax = replace(self.syntax, self_type=this)
            generics = syntax.generics(block["generics"])
            named = replace(syntax, elided="'any")
            bound = named.path(trait, associated_types(named, items)) if trait else None
        except Unnameable:
            return
        if bound:
            code = function(generics + Generics(("'any",)), f"it: {this}", f"impl {bound}", "it")
            yield Use(f"impl {bound} for {this}", code)
        else:
            yield from members(syntax, generics, this, f"<{this}>", items)

    def trait(self, path: str, of: Json) -> Iterator[Use]:
        own = self.syntax.generics(of["generics"])
        bound = path + own.arguments()
        generics = own + Generics((f"This: {bound}",))
        items = [self.crate.item(number) for number in of["items"]]
        syntax = replace(self.syntax, self_type="This")
        yield from members(syntax, generics, path, f"<This as {bound}>", items)

        body = ""
        for item in items:
            name, (kind, member) = item["name"], variant(item["inner"])
            if kind == "function":
                inputs = ", ".join(f"{'self' if given == 'self' else '_'}: {self.syntax.type(of)}"
                                   for given, of in member["sig"]["inputs"])
                output = member["sig"]["output"]
                result = self.syntax.type(output) if output else ""
                if not member["has_body"]:
                    method = self.syntax.generics(member["generics"])
                    body += function(method, inputs, result, "loop {}", name)
            elif kind == "assoc_type":
                body += f"type {name} = <This as {bound}>::{name};"
            else:
                body += f"const {name}: {self.syntax.type(member['type'])} = any();"
        generics += Generics(predicates=(f"Self: {self.syntax.bounds(of['bounds'])}",))
        header = f"impl{generics.declaration()} {bound} for Own<This> {generics.clause()}"
        yield Use(f"implementing {path}", f"struct Own<This>(This); {header} {{ {body} }}")


def associated_types(syntax: Syntax, items: list[Json]) -> tuple[str, ...]:
    bindings = []
    for item in items:
        kind, of = variant(item["inner"])
        try:
            if kind == "assoc_type":
                bindings.append(f"{item['name']} = {syntax.type(of['type'])}")
        except Unnameable:
            continue
    return tuple(bindings)


def members(
    syntax: Syntax, generics: Generics, owner: str, prefix: str, items: list[Json]
) -> Iterator[Use]:
    for item in items:
        name, (kind, of) = item["name"], variant(item["inner"])
        if kind == "function":
            yield Use(f"{owner}::{name}", call(syntax, generics, f"{prefix}::r#{name}", of))
        elif kind == "assoc_const":
            yield Use(f"{owner}::{name}", value(syntax, generics, f"&{prefix}::{name}", of["type"]))


def function(generics: Generics, inputs: str, result: str, body: str, name: str = "f") -> str:
    arrow = f"-> {result}" if result else ""
    return f"fn {name}{generics.declaration()}({inputs}) {arrow} {generics.clause()} {{ {body} }}"


def value(
    syntax: Syntax, generics: Generics, reference: str, wanted: Json, inputs: str = "",
    before: str = "",
) -> str:
    """Demands that `reference` points to exactly this type."""
    try:
        written = replace(syntax, elided="'static").type(wanted)
    except Unnameable:
        written = "_"
    body = f"{before} let _: PhantomData<{written}> = type_of({reference});"
    return function(generics, inputs, "", body)


def call(syntax: Syntax, outer: Generics, path: str, of: Json) -> str:
    """A function with the released signature that calls `path`. What has no name is inferred."""
    own = syntax.generics(of["generics"])
    generics, returning = outer + own, syntax
    inputs, arguments = [], []
    for index, (name, given) in enumerate(of["sig"]["inputs"]):
        writing = syntax
        if name == "self" and "borrowed_ref" in given:
            lifetime = given["borrowed_ref"]["lifetime"]
            if lifetime is None:
                lifetime = "'this"
                generics += Generics((lifetime,))
            writing = returning = replace(syntax, elided=lifetime)
        try:
            inputs.append(f"a{index}: {writing.type(given)}")
            arguments.append(f"a{index}")
        except Unnameable:
            arguments.append("any()")
    explicit = angled([name for name in own.names if not name.startswith("'")])
    body = f"{path}{explicit and '::'}{explicit}({', '.join(arguments)})"
    if of["header"]["is_unsafe"]:
        body = f"unsafe {{ {body} }}"
    try:
        result = returning.type(of["sig"]["output"] or {"tuple": []})
    except Unnameable:
        result, body = "", f"{body};"
    constant = "const " if of["header"]["is_const"] else ""
    return constant + function(generics, ", ".join(inputs), result, body)
