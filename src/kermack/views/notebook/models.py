"""A model as a notebook shows it: its diagram, its equations and its values."""

from __future__ import annotations

import base64
import html

from kermack.analysis.overview import Description
from kermack.base.errors import KermackError
from kermack.base.summary import Section, as_html
from kermack.model.model import Model
from kermack.views.draw import picture

_MOST_EQUATIONS = 40


def as_page(model: Model) -> str:
    """HTML that needs no script. R0 is left to ``show``, since finding it can take long."""
    try:
        description = Description(model)
        count = len(description.equations) + len(description.definitions)
        more = [f"The first {_MOST_EQUATIONS} of {count:,} equations are shown; km.show gives them all."]
        notes = Section("", notes=description.notes + more * (count > _MOST_EQUATIONS))
        parts = [
            as_html([description._heading()]),
            _diagram(description),
            description._typeset(_MOST_EQUATIONS),
            as_html([notes, *description._tables()]),
        ]
    except KermackError:
        return as_html(model._sections())
    return "\n".join(parts)


def _diagram(description: Description) -> str:
    try:
        content = base64.b64encode(picture(description, "svg")).decode()
    except KermackError as error:
        return as_html([Section("", notes=[f"There is no diagram: {error.message}."])])
    about = html.escape(f"The flows between {', '.join(list(description.model.compartments)[:20])}")
    return f'<img src="data:image/svg+xml;base64,{content}" alt="{about}" style="max-width:100%">'
