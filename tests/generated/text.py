"""Lays out generated specs."""


def braces(lines):
    return "{\n" + "".join(f"    {each}\n" for line in lines for each in line.split("\n")) + "}"
