#!/usr/bin/env python3
"""Prints Rust source that compiles only while a release's public API stands.

Usage: generate.py FOLDER, where FOLDER has rustdoc's JSON for each of the release's crates.
CONTRIBUTING.md has the whole procedure.
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = Any

# Where other crates export what rustdoc names by its private path.
FOREIGN_PATHS = {
    "serde_core::ser::Serialize": "serde::Serialize",
    "serde_core::de::Deserialize": "serde::Deserialize",
    "serde_core::de::DeserializeOwned": "serde::de::DeserializeOwned",
    "tokio::io::async_read::AsyncRead": "tokio::io::AsyncRead",
    "tokio::io::async_write::AsyncWrite": "tokio::io::AsyncWrite",
    "tokio::net::tcp::listener::TcpListener": "tokio::net::TcpListener",
    "tokio::net::tcp::stream::TcpStream": "tokio::net::TcpStream",
}
UNCHECKED_TRAITS = {
    "Drop", "Freeze", "RefUnwindSafe", "StructuralPartialEq", "Unpin", "UnsafeUnpin", "UnwindSafe"
}


def variant(value: Json) -> tuple[str, Json]:
    """The tag and the content of one of rustdoc's enums."""
    if isinstance(value, str):
        return value, None
    tag, content = next(iter(value.items()))
    return tag, content


def exported(crate: Json, module: Json, path: str) -> Iterator[tuple[str, int]]:
    """Each public path below `module`, with the ID of its item."""
    for member in module["inner"]["module"]["items"]:
        item = crate["index"][str(member)]
        kind, inner = variant(item["inner"])
        name = inner["name"] if kind == "use" else item["name"]
        target = inner["id"] if kind == "use" else member
        local = crate["index"].get(str(target))
        if local and "module" in local["inner"]:
            yield from exported(crate, local, f"{path}::{name}")
        else:
            yield f"{path}::{name}", target


class Syntax:
    """Writes rustdoc's types as Rust."""

    def __init__(self, crate: Json, public_paths: dict[str, str]) -> None:
        self.crate = crate
        self.public_paths = public_paths
        self.self_type = "Self"
        self.elided = "'_"

    def path(self, path: Json) -> str:
        parts = self.crate["paths"][str(path["id"])]["path"]
        private = "::".join(parts)
        if parts[0] in ("core", "alloc", "std"):
            fallback = f"std::{parts[1]}::{parts[-1]}"
        else:
            fallback = f"{parts[0]}::{parts[-1]}"
        name = self.public_paths.get(private, FOREIGN_PATHS.get(private, fallback))
        return name + self.arguments(path.get("args"))

    def arguments(self, arguments: Json) -> str:
        if not arguments:
            return ""
        kind, inner = variant(arguments)
        if kind == "parenthesized":
            outer, self.elided = self.elided, "'_"
            inputs = ", ".join(map(self.type, inner["inputs"]))
            text = f"({inputs}){self.result(inner['output'])}"
            self.elided = outer
            return text
        parts = [self.argument(argument) for argument in inner["args"]]
        for constraint in inner["constraints"]:
            kind, binding = variant(constraint["binding"])
            if kind == "equality":
                parts.append(f"{constraint['name']} = {self.type(binding['type'])}")
            else:
                parts.append(f"{constraint['name']}: {self.bounds(binding)}")
        return f"<{', '.join(parts)}>" if parts else ""

    def argument(self, argument: Json) -> str:
        kind, inner = variant(argument)
        if kind == "lifetime":
            return self.lifetime(inner)
        return self.type(inner) if kind == "type" else str(inner["expr"])

    def lifetime(self, name: str | None) -> str:
        return self.elided if name in (None, "'_") else str(name)

    def bounds(self, bounds: Json) -> str:
        parts = []
        for kind, inner in map(variant, bounds):
            if kind == "trait_bound":
                maybe = "?" if inner["modifier"] == "maybe" else ""
                parts.append(maybe + self.path(inner["trait"]))
            elif kind == "outlives":
                parts.append(self.lifetime(inner))
        return " + ".join(parts)

    def result(self, output: Json) -> str:
        return f" -> {self.type(output)}" if output else ""

    def type(self, type_: Json) -> str:
        kind, inner = variant(type_)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" if inner == "Self":
                return self.self_type
            case "generic" | "primitive":
                return str(inner)
            case "tuple":
                return f"({', '.join(map(self.type, inner))}{',' * (len(inner) == 1)})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                return "dyn " + " + ".join(self.path(bound["trait"]) for bound in inner["traits"])
            case "borrowed_ref":
                lifetime = self.lifetime(inner["lifetime"])
                target = self.type(inner["type"])
                target = f"({target})" if " + " in target else target
                prefix = "&" if lifetime == "'_" else f"&{lifetime} "
                return prefix + ("mut " if inner["is_mutable"] else "") + target
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"unknown kind of type: {kind}")

    def parameters(self, *generics: Json) -> list[str]:
        """The generic parameters with their bounds, lifetimes first."""
        lifetimes, others = [], []
        for parameter in (parameter for each in generics for parameter in each["params"]):
            name = parameter["name"]
            kind, inner = variant(parameter["kind"])
            if kind == "lifetime":
                lifetimes.append(name)
            elif kind == "const":
                others.append(f"const {name}: {self.type(inner['type'])}")
            elif not inner["is_synthetic"]:
                others.append(f"{name}: {self.bounds(inner['bounds'])}".rstrip(": "))
        return lifetimes + others

    def where(self, *generics: Json) -> str:
        predicates = [each["bound_predicate"] for g in generics for each in g["where_predicates"]]
        parts = [f"{self.type(each['type'])}: {self.bounds(each['bounds'])}" for each in predicates]
        return f" where {', '.join(parts)}" if parts else ""


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


def names(parameters: list[str]) -> list[str]:
    return [parameter.removeprefix("const ").split(":")[0] for parameter in parameters]


class Uses:
    """Writes one use of each public item of a crate."""

    def __init__(self, crate: Json, public_paths: dict[str, str]) -> None:
        self.index = crate["index"]
        self.syntax = Syntax(crate, public_paths)

    def item(self, path: str, identifier: int) -> Iterator[str]:
        item = self.index.get(str(identifier))
        if item is None:
            yield f"use {path} as _;"
            return
        kind, inner = variant(item["inner"])
        match kind:
            case "function":
                yield self.call(path, inner)
            case "constant" | "static":
                yield f"const _: {self.syntax.type(inner['type'])} = {path};"
            case "type_alias":
                parameters = names(self.syntax.parameters(inner["generics"]))
                alias = path + angled(parameters)
                target = self.syntax.type(inner["type"])
                yield f"uses!({angled(parameters)}(v: {alias}) -> {target} {{ v }});"
            case "trait":
                yield from self.implementations(path, inner)
            case "struct" | "enum":
                yield from self.members(path, item)
                yield from self.impls(inner["impls"])
            case _:
                raise ValueError(f"{path}: unknown kind of item: {kind}")

    def call(self, path: str, function: Json, *outer_generics: Json) -> str:
        syntax = self.syntax
        parameters = syntax.parameters(*outer_generics, function["generics"])
        inputs = [syntax.type(type_) for _, type_ in function["sig"]["inputs"]]
        receivers = [type_ for name, type_ in function["sig"]["inputs"] if name == "self"]
        # A method's elided result borrows from `self`; a free function must say so.
        if receivers and receivers[0].get("borrowed_ref", {"lifetime": ""})["lifetime"] is None:
            if "&" in syntax.result(function["sig"]["output"]).replace("'_", "&"):
                parameters.insert(0, "'s")
                inputs[0] = "&'s " + inputs[0][1:]
                syntax.elided = "'s"
        result = syntax.result(function["sig"]["output"])
        syntax.elided = "'_"
        own = [name for name in names(syntax.parameters(function["generics"])) if name[0] != "'"]
        letters = [chr(ord("a") + position) for position in range(len(inputs))]
        call = f"{path}{'::' * bool(own)}{angled(own)}({', '.join(letters)})"
        declared = ", ".join(f"{letter}: {type_}" for letter, type_ in zip(letters, inputs))
        signature = f"{angled(parameters)}({declared}){result}"
        signature += syntax.where(*outer_generics, function["generics"])
        if function["header"]["is_async"]:
            return f"uses!(async {signature} {{ {call}.await }});"
        return f"uses!({'const ' * function['header']['is_const']}{signature} {{ {call} }});"

    def pattern(self, path: str, item: Json, shape: Json) -> tuple[str, str]:
        """A pattern for a struct or a variant, and statements that check its fields' types."""
        kind, inner = variant(shape)
        identifiers = inner if kind == "tuple" else inner["fields"] if inner else []
        fields = [self.index[str(field)] for field in identifiers if field is not None]
        is_open = "non_exhaustive" in item["attrs"] or len(fields) < len(identifiers)
        is_open = is_open or (isinstance(inner, dict) and inner["has_stripped_fields"])
        bindings = [f"{field['name']}: f{position}" for position, field in enumerate(fields)]
        checks = "".join(
            f" let _: &{self.syntax.type(field['inner']['struct_field'])} = f{position};"
            for position, field in enumerate(fields)
        )
        return f"{path} {{ {', '.join(bindings + ['..'] * is_open)} }}", checks

    def members(self, path: str, item: Json) -> Iterator[str]:
        kind, inner = variant(item["inner"])
        parameters = self.syntax.parameters(inner["generics"])
        self.syntax.self_type = path + angled(names(parameters))
        if kind == "struct":
            arms = [self.pattern(path, item, inner["kind"])]
        else:
            cases = [self.index[str(case)] for case in inner["variants"]]
            arms = [
                self.pattern(f"{path}::{case['name']}", case, case["inner"]["variant"]["kind"])
                for case in cases
            ]
            if "non_exhaustive" in item["attrs"]:
                arms.append(("_", ""))
        body = " ".join(f"{pattern} => {{{checks} }}" for pattern, checks in arms)
        signature = f"{angled(parameters)}(v: &{self.syntax.self_type})"
        # An enum without variants can only be matched by value.
        subject = "v" if arms else "*v"
        yield f"uses!({signature} {{ match {subject} {{ {body} }} }});"

    def impls(self, identifiers: list[int]) -> Iterator[str]:
        syntax = self.syntax
        traits: dict[str, list[str]] = {}
        for block in (self.index[str(each)]["inner"]["impl"] for each in identifiers):
            if block["blanket_impl"] or block["is_negative"]:
                continue
            syntax.self_type = syntax.type(block["for"])
            if block["trait"] is None:
                yield from self.inherent(block)
                continue
            parameters = syntax.parameters(block["generics"])
            is_generic = any(parameter[0] != "'" for parameter in parameters)
            if is_generic or block["trait"]["path"].split("::")[-1] in UNCHECKED_TRAITS:
                continue
            text = f"{syntax.self_type}\n{syntax.path(block['trait'])}"
            for lifetime in parameters + ["'_"]:
                text = text.replace(lifetime, "'static")
            implementor, bound = text.split("\n")
            bound = re.sub("&(?!')", "&'static ", bound)
            traits.setdefault(implementor, []).append(bound)
        for implementor, bounds in traits.items():
            yield f"implements!({implementor}: {' + '.join(sorted(bounds))});"

    def inherent(self, block: Json) -> Iterator[str]:
        for member in (self.index[str(each)] for each in block["items"]):
            path = f"<{self.syntax.self_type}>::{member['name']}"
            kind, inner = variant(member["inner"])
            if kind == "function":
                yield self.call(path, inner, block["generics"])
            else:
                parameters = angled(self.syntax.parameters(block["generics"]))
                type_ = self.syntax.type(inner["type"])
                yield f"uses!({parameters}() {{ let _: {type_} = {path}; }});"

    def implementations(self, path: str, trait: Json) -> Iterator[str]:
        """One implementation with only the required methods, and one with all."""
        syntax = self.syntax
        syntax.self_type = "Self"
        required, provided = [], []
        for member in (self.index[str(each)] for each in trait["items"]):
            function = member["inner"]["function"]
            inputs = ", ".join(
                f"{'self' if name == 'self' else '_'}: {syntax.type(type_)}"
                for name, type_ in function["sig"]["inputs"]
            )
            parameters = angled(syntax.parameters(function["generics"]))
            result = syntax.result(function["sig"]["output"])
            method = f"fn {member['name']}{parameters}({inputs}){result} {{ unreachable!() }}"
            if function["has_body"]:
                provided.append(method)
            else:
                required.append(method)
        for methods in [required] + [required + provided] * bool(provided):
            yield f"const _: () = {{ struct Own; impl {path} for Own {{ {' '.join(methods)} }} }};"


def main() -> None:
    crates = {file.stem: json.loads(file.read_text()) for file in Path(sys.argv[1]).glob("*.json")}
    exports = {
        name: sorted(exported(crate, crate["index"][str(crate["root"])], name))
        for name, crate in sorted(crates.items())
    }
    public_paths = {
        "::".join(crates[name]["paths"][str(identifier)]["path"]): path
        for name, items in exports.items()
        for path, identifier in items
        if str(identifier) in crates[name]["index"]
    }
    print("// @generated by generate.py from the latest release. Do not edit.")
    for name, items in exports.items():
        uses = Uses(crates[name], public_paths)
        for path, identifier in items:
            print(f"\n// {path}", *uses.item(path, identifier), sep="\n")


if __name__ == "__main__":
    main()
