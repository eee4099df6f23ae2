"""Going through a formula, and replacing its parts."""

from collections.abc import Callable, Iterable, Mapping

from agesim.formula.tree import Node, array_of, make


def depends_on(variables: Iterable[Node]) -> Callable[[Node], bool]:
    labels = frozenset(array_of(variable).label for variable in variables)
    return lambda node: not labels.isdisjoint(node.symbols)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda _: False) -> list[Node]:
    """Every node once, arguments first. A node for which `stop` holds is listed without its arguments."""
    seen: dict[Node, None] = {}
    pending, opened = list(roots)[::-1], set[Node]()
    while pending:
        node = pending[-1]
        if node in seen or node in opened or stop(node) or not node.args:
            seen[pending.pop()] = None
        else:
            opened.add(node)
            pending += node.args[::-1]
    return list(seen)


def rebuild(node: Node, args: Iterable[Node]) -> Node:
    args = tuple(args)
    return node if args == node.args else make(node.op, *args, label=node.label)


def rewrite(root: Node, rule: Callable[[Node], Node | None]) -> Node:
    """Replace the outermost nodes for which `rule` gives a node."""
    done: dict[Node, Node] = {}

    def replaced(node: Node) -> bool:
        if (replacement := rule(node)) is not None:
            done[node] = replacement
        return replacement is not None

    for node in walk([root], replaced):
        if node not in done:
            done[node] = rebuild(node, (done[arg] for arg in node.args))
    return done[root]


def substitute(root: Node, replacements: Mapping[Node, Node]) -> Node:
    return rewrite(root, replacements.get)
