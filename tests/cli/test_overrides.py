"""What a typed argument means, and that a suggested spelling means what was wanted."""

import shlex

import pytest

from lsbvar.cli.arguments import parse_arguments
from lsbvar.cli.commands import COMMANDS
from lsbvar.errors import InputError


def values(*words, command="fit"):
    overrides = parse_arguments(COMMANDS[command], list(words)).overrides
    return {key: each.values if each.swept else each.values[0] for key, each in overrides.items()}


def refusal(*words, command="fit"):
    with pytest.raises(InputError) as caught:
        parse_arguments(COMMANDS[command], list(words))
    return str(caught.value)


def suggestion(message):
    (line,) = [line for line in message.splitlines() if line.startswith("    ")]
    (word,) = shlex.split(line)
    return word


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("data.id=007", "007"),
        ("data.id=1", "1"),
        ("data.id=null", "null"),
        ("data.time=True", "True"),
        ("data.time=1e3", "1e3"),
        ("data.responses=[1.10,null,nan,1_000]", ["1.10", "null", "nan", "1_000"]),
        ("data.baseline=[null]", ["null"]),
        ("data.baseline=null", None),
        ("data.baseline=sex * ethnicity + age", "sex * ethnicity + age"),
        ("data.birth_date='null'", "null"),
        ("data.reference={smoker:01,1:true}", {"smoker": "01", "1": "true"}),
        ("data.visits=[0,0.25,1]", [0, 0.25, 1]),
        ("data.standardize=false", False),
        ("data.id='${oc.env:HOME}'", "${oc.env:HOME}"),
        ("out=2024.10", "2024.10"),
        ("+prior.V_scale=[[1,0],[0,2]]", [[1, 0], [0, 2]]),
        ("runner.address=127.0.0.1:6379", "127.0.0.1:6379"),
        ("~data.trend", None),
    ],
)
def test_names_stay_text_and_numbers_are_numbers(word, expected):
    (value,) = values(word).values()
    assert repr(value) == repr(expected)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["data.baseline=sex + I(age**2)"], "sex + I(age**2)"),
        (["data.baseline=log(age)"], "log(age)"),
        (["data.baseline=~ sex"], "~ sex"),
        (["data.responses=[Größe (cm),weight]"], ["Größe (cm)", "weight"]),
        (["data.responses=[length (cm, lying),'a,b']"], ["length (cm, lying)", "a,b"]),
        (["data.responses=[height [cm],mother's BMI]"], ["height [cm]", "mother's BMI"]),
        (["data.responses=[height,", "weight]"], ["height", "weight"]),
        (["data.responses=[height,weight"], ["height", "weight"]),
        (["data.responses=height,weight"], ["height", "weight"]),
        (["data.visits=range(2,6)"], [2, 3, 4, 5]),
        (["data.path=~/données (2).csv"], "~/données (2).csv"),
        (["data.path=my", "own", "file.csv", "seed=2"], "my own file.csv"),
        (["data.path=a,b.csv"], "a,b.csv"),
        (['data.time=age "(y)" it\'s\\'], 'age "(y)" it\'s\\'),
        (["data.delimiter=;"], ";"),
        (["data.decimal=,"], ","),
        (["data.reference={sex:garçon}"], "garçon"),
        (["data.reference={région natale (2.0):Sud}"], "Sud"),
        (["out=runs/model=dp"], "runs/model=dp"),
        (["out=runs/${model}"], "runs/${model}"),
    ],
)
def test_the_suggested_form_gives_the_value_that_was_meant(words, expected):
    (value,) = values(suggestion(refusal(*words))).values()
    assert value == expected


def test_a_suggestion_keeps_the_commas_of_a_sweep():
    word = suggestion(refusal("-m", "data.baseline=poly(age,2),sex"))
    assert values("-m", word) == {"data.baseline": ("poly(age,2)", "sex")}


def test_an_entry_of_a_mapping_has_a_key_of_its_own():
    word = suggestion(refusal("run", "derived.bmi=w/(h/100)**2", command="predict"))
    arguments = parse_arguments(COMMANDS["predict"], ["run", word, "derived.two=2"])
    assert arguments.settings() == {"derived": {"bmi": "w/(h/100)**2", "two": "2"}}


def test_sweeps():
    assert values("-m", "model=lsb,dp", "seed=range(1,4)", "data.baseline=[a],[a,1],null") == {
        "model": ("lsb", "dp"),
        "seed": (1, 2, 3),
        "data.baseline": (["a"], ["a", "1"], None),
    }
    assert "add -m" in refusal("model=lsb,dp")
    assert "more than 10,000 jobs" in refusal("-m", "seed=range(1,1000000000000)")
    assert "Can't sweep" in refusal("-m", "seed=range(1,5,0)")
    assert "List the values" in refusal("-m", "prior.alpha_var=interval(1,2)")


def test_two_spellings_of_components_and_seed():
    assert values("sampler.components=7", "sampler.seed=3") == {"components": 7, "seed": 3}
    assert values("components=7", "sampler.seed=3", "seed=4") == {"components": 7, "seed": 4}


@pytest.mark.parametrize(
    ("word", "hint"),
    [
        ("data.respones=[a]", "'data.responses'"),
        ("sampler.chain=2", "'sampler.chains'"),
        ("draws=100", "'sampler.draws'"),
        ("modle=dp", "'model'"),
        ("prior.sigma_df=3", "'prior.Sigma_df'"),
        ("sampler.first_visit=zero", "'data.first_visit'"),
        ("--multrun", "'--multirun'"),
        ("--chains", "sampler.chains=VALUE"),
        ("horizon=2", "doesn't take horizon"),
    ],
)
def test_a_wrong_name_gets_the_nearest_right_one(word, hint):
    assert hint in refusal(word)


def test_a_run_folder_may_look_like_an_override(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model=dp").mkdir()
    parsed = parse_arguments(COMMANDS["compare"], ["model=dp", "runs/model=lsb", "kfold=3"])
    assert list(map(str, parsed.runs)) == ["model=dp", "runs/model=lsb"]
    assert parsed.settings() == {"kfold": 3}
