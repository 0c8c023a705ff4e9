"""The report: one HTML file that needs no network."""

from html import escape

from sylvacast.store.results import Results


def render(results: Results) -> str:
    return f"<h1>{escape(results.title)}</h1>{results.tables['fits'].to_html()}"
