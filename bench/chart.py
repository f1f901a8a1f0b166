"""Draws groups of horizontal bars as SVG."""

from collections.abc import Mapping

COLOURS = {"mesagate": "#c2571a", "bare relay": "#e3b18f", "nginx": "#4a6fa5", "socat": "#9aa5b1"}
LEFT, WIDTH, BAR = 150, 480, 17


def draw(title: str, groups: Mapping[str, Mapping[str, float]]) -> str:
    scale = WIDTH / max(value for bars in groups.values() for value in bars.values())
    parts, y = [f'<text x="12" y="24" font-weight="bold">{title}</text>'], 42
    for group, bars in groups.items():
        parts.append(f'<text x="12" y="{y + 12}" font-weight="bold">{group}</text>')
        for name, value in bars.items():
            parts += [
                f'<text x="{LEFT - 6}" y="{y + 12}" text-anchor="end">{name}</text>',
                f'<rect x="{LEFT}" y="{y}" width="{value * scale:.0f}" height="{BAR - 2}" fill="{COLOURS[name]}"/>',
                f'<text x="{LEFT + value * scale + 6:.0f}" y="{y + 12}">{value:.2f}×</text>',
            ]
            y += BAR
        y += 12
    size = f'width="{LEFT + WIDTH + 60}" height="{y}"'
    start = f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="12">'
    return "\n".join([start, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])
