"""MathML elements. Text only ever goes into a leaf, where the serialiser escapes it."""

from xml.etree.ElementTree import Element, tostring


def leaf(tag: str, text: str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = text
    return element


def node(tag: str, *children: Element, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.extend(children)
    return element


def infix(sign: str) -> Element:
    return leaf("mo", sign, form="infix")


def words(text: str) -> Element:
    """Not `mtext`, which counts as white space, and so upsets the spacing of a sign beside it."""
    return leaf("mi", text, mathvariant="normal", **{"class": "words"})


def is_words(element: Element) -> bool:
    return element.get("class") == "words"


def fenced(inside: Element, fences: str = "()") -> Element:
    is_tall = any(one.tag in ("mfrac", "mtable", "msqrt") for one in inside.iter())
    stretchy = "true" if is_tall else "false"
    opening, closing = (leaf("mo", fence, fence="true", stretchy=stretchy) for fence in fences)
    return node("mrow", opening, inside, closing)


def table(rows: list[list[Element]]) -> Element:
    return node("mtable", *(node("mtr", *(node("mtd", cell) for cell in row)) for row in rows))


def markup(element: Element) -> str:
    return tostring(node("math", element, displaystyle="true"), "unicode", method="html")
