import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest

from sylvacast.report import style
from sylvacast.report.images import image_of


def panel():
    made, axes = style.panel("A title", "diameter")
    axes.plot([1, 40], [0.02, 30])
    axes.set(yscale="log", ylabel="stems")
    return made


def laid_out():
    made, (left, right) = style.figure(1, 2, sharey=True)
    left.set_yticks([0, 1], ["a long name", "b"])
    left.set_xticks([0.2, 0.7, 5], ["one", "two", "unseen"], rotation=40, ha="right", rotation_mode="anchor")
    right.set_xlabel("years")
    made.colorbar(right.scatter([0.1, 0.9], [0, 1], c=[3, 8]), ax=right)
    return made


def texts(svg):
    found = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    places = ((each.text, each.get("transform")) for each in found)
    return sorted((text, *map(float, re.findall(r"-?[\d.]+", place)[:3])) for text, place in places)


@pytest.mark.parametrize("make", [panel, laid_out])
def test_labels_stand_where_matplotlib_puts_them_and_the_figure_is_left_as_it_was(make):
    with style.theme():
        ours = texts(base64.b64decode(image_of(figure := make()).url.partition(",")[2]))
        figure.savefig(saved := io.BytesIO(), format="svg")
    theirs = texts(saved.getvalue())
    assert [each[0] for each in ours] == [each[0] for each in theirs]
    np.testing.assert_allclose(*([x for each in side for x in each[1:]] for side in (ours, theirs)), atol=2)
