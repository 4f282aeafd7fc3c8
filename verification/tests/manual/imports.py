"""Which Rust source files import which.

It reads `use` items and paths in the text, so it needs no compiler. An import leads to the file
that defines the item, through any re-exports. A re-export alone is not an import.
"""

import re

USE = re.compile(r"^(?:pub\S* )?use ([^;]+);", re.M)
PATH = re.compile(r"(?<![\w:])[a-z_]+(?:::\w+)+")
INLINE_TESTS = re.compile(r"#\[cfg\((?:all\()?test.*\n(?:pub\S* )?mod \w+ \{")
INNERMOST_GROUP = re.compile(r"([\w:]*)\{([^{}]*)\}")


def flatten(tree):
    """Turns `a::{b, c as d}` into {"b": ["a", "b"], "d": ["a", "c"]}."""

    def distribute(group):
        return ",".join(group[1] + item.strip() for item in group[2].split(",") if item.strip())

    while "{" in tree:
        tree = INNERMOST_GROUP.sub(distribute, tree)
    names = {}
    for item in tree.split(","):
        path, _, alias = item.partition(" as ")
        path = path.removesuffix("::self").split("::")
        names[alias or path[-1]] = path
    return names


class Crate:
    """The modules below a `src` folder, each named by a tuple such as ("wal", "log")."""

    def __init__(self, src):
        self.files, self.uses, self.code = {}, {}, {}
        for file in src.rglob("*.rs"):
            parts = file.relative_to(src).with_suffix("").parts
            if parts == ("main",) or any(part.endswith("tests") for part in parts):
                continue
            module = parts[:-1] if parts[-1] in ("mod", "lib") else parts
            text = re.sub(r"//.*", "", INLINE_TESTS.split(file.read_text())[0])
            self.files[module] = file
            self.uses[module] = flatten(",".join(USE.findall(text)))
            self.code[module] = re.sub(r"\bmod \w+;", "", USE.sub("", text))

    def home(self, module, path):
        """The module that defines what `path` names in `module`. None if another crate does."""
        if path[0] not in ("crate", "super", "self") and (*module, path[0]) not in self.files:
            return None
        for name in path:
            if name in ("crate", "super", "self"):
                module = {"crate": (), "super": module[:-1], "self": module}[name]
            elif (*module, name) in self.files:
                module = (*module, name)
            elif name in self.uses[module]:
                return self.home(module, self.uses[module][name])
            else:
                break
        return module

    def imports(self):
        """Pairs of a module and another that it imports."""
        pairs = set()
        for module, code in self.code.items():
            words = set(re.findall(r"\w+", code))
            paths = [path for name, path in self.uses[module].items() if name in words]
            paths += [path.split("::") for path in PATH.findall(code)]
            homes = {self.home(module, path) for path in paths} - {None, module}
            pairs |= {(module, home) for home in homes}
        return pairs
