"""One HTML page in one file, which runs no script and fetches nothing."""

import base64
from html import escape

DOCUMENT = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
{body}</body>
</html>
"""


def document(title: str, style: str, body: str) -> str:
    """`title` is text. `body` is HTML, in which the caller has escaped any."""
    return DOCUMENT.format(title=escape(title), style=style, body=body)


def image(png: bytes, text: str) -> str:
    return (
        f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )
