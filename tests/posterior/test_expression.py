import numpy as np
import pytest
import xarray as xr

from lsbvar.errors import InputError
from lsbvar.posterior.expression import derive


def array(*names):
    values = np.random.default_rng(0).uniform(10, 100, (4, len(names), 3))
    return xr.DataArray(
        values,
        dims=("sample", "response", "step"),
        coords={"response": list(names), "step": [1, 2, 3], "time": ("step", [5.0, 6.0, 7.0])},
    )


@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("weight / (height/100)**2", lambda h, w: w / (h / 100) ** 2),
        ("1e4 * weight / height^2", lambda h, w: 1e4 * w / h**2),
        (" -height^2 + 1.5E-1", lambda h, w: -(h**2) + 0.15),
        ("log(weight) - sqrt(abs(+height))", lambda h, w: np.log(w) - np.sqrt(h)),
        ("max(height, min(weight, 50.))", lambda h, w: np.maximum(h, np.minimum(w, 50))),
        ("2**-1", lambda h, w: np.full_like(h, 0.5)),
        ("9**9**9**9", lambda h, w: np.full_like(h, np.inf)),
        ("log(-height)", lambda h, w: np.full_like(h, np.nan)),
    ],
)
def test_arithmetic(text, plain):
    given = array("height", "weight")
    result = derive(given, {"new": text})
    np.testing.assert_allclose(result[:, 2], plain(given.values[:, 0], given.values[:, 1]))
    xr.testing.assert_equal(result[:, :2], given)


def test_awkward_names_and_earlier_quantities():
    given = array("height (cm)^", "wt.kg", "class", "größe", "log", "name1")
    result = derive(given, {"a": "`height (cm)^` + wt.kg + class", "b": "a*größe/log(log)-name1"})
    h, w, c, g, log, one = given.values.swapaxes(0, 1)
    np.testing.assert_allclose(result.sel(response="b"), (h + w + c) * g / np.log(log) - one)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('math')",
        "(height).real",
        "height[0]",
        "lambda: 1",
        "[x for x in (1, 2)]",
        "'text'",
        "height if weight else 1",
        "height; weight",
        "height > 1",
        "height @ weight",
        "log(height, weight)",
        "log(height, out=weight)",
        "log(*height)",
        "1j",
        "",
        "height +",
        "`height",
        "height # half of it",
        "1" + "0" * 400,
        "(" * 240 + "1" + ")" * 240,
        "1+" * 5000 + "1",
    ],
    ids=lambda text: text[:25],
)
def test_anything_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        derive(array("height", "weight"), {"new": text})


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"bmi": "wieght / 2"}, "Did you mean 'weight'"),
        ({"bmi": "ln(weight)"}, "Unknown function 'ln'"),
        ({"weight": "2 * weight"}, "another name"),
        ("weight / 2", "give each expression a name"),
    ],
)
def test_messages(derived, message):
    with pytest.raises(InputError, match=message):
        derive(array("height", "weight"), derived)


@pytest.mark.parametrize(
    ("response", "text", "plain"),
    [
        ("log(w)", "w", np.exp),
        ("log(w)", "exp(log(w))", np.exp),
        ("log(w)", "exp(`log(w)`)", np.exp),
        ("log10(`w (kg)` + 1)", "`w (kg)`", lambda v: 10**v - 1),
        ("sqrt(2 * w)", "w / 4", lambda v: v**2 / 8),
        ("log(a / b)", "2 * log(a/b)", lambda v: 2 * v),
    ],
)
def test_a_transformed_response_can_be_undone(response, text, plain):
    given = array(response)
    np.testing.assert_allclose(derive(given, {"new": text})[:, 1], plain(given.values[:, 0]))


def test_a_response_of_two_columns_cannot_be_undone():
    with pytest.raises(InputError, match="Unknown response 'a'"):
        derive(array("log(a / b)"), {"new": "a"})
