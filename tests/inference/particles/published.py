"""Chain binomials from the literature, with the options that fit them to their data."""

import kermack as km

CONSETT = km.Model(
    name="Consett",
    time_unit="week",
    infected=["I"],
    compartments={"S": 23277, "I": 1, "R": "N - S - I"},
    parameters={"N": 38000, "beta": 3.62925, "gamma": 2, "rho": {"value": 0.055694, "min": 0, "max": 1}},
    flows={"infection": "S -> I : beta * S * I / N", "recovery": "I -> R : gamma * I"},
    observations={"cases": "negbin(rho * new(recovery), 10)"},
    fit={"method": "binomial", "dt": 1 / 7},
)

SCHOOL = km.Model(
    compartments={"S": 762, "I": 1, "bed": 0, "R": 0},
    flows={
        "infection": "S -> I : 3.57235 * S * I / 763",
        "onset": "I -> bed : 1.94169 * I",
        "recovery": "bed -> R : 512 / 1540 * bed",
    },
    observations={"B": "poisson(0.984544 * bed + 1e-6)"},
    fit={"method": "binomial", "dt": 1 / 12},
)


def london(folder):
    """Measles in London (He, Ionides and King 2010)."""
    covariates = km.data(folder / "measles_london_covariates.csv")
    tables = {
        name: {
            "times": covariates.time.tolist(),
            "values": covariates[column].tolist(),
            "interpolation": "linear",
        }
        for name, column in (("P", "pop"), ("b", "birthrate"))
    }
    terms = " or ".join(
        f"(day >= {a} and day <= {b})" for a, b in ((7, 100), (115, 199), (252, 300), (308, 356))
    )
    return km.Model(
        time_unit="year",
        infected=["E", "I"],
        compartments={"S": 100693, "E": 175, "I": 174},
        parameters={"h": 1 / 365.25, **tables},
        definitions={
            "u": "t - floor(t)",
            "day": "365.25 * u",
            "s": f"1 + 0.554 * 0.2411 / 0.7589 if {terms} else 1 - 0.554",
        },
        flows={
            "infection": {
                "flow": "S -> E : 56.8 * s * (1 - exp(-30.42 * h)) / h * (I + 2.9)^0.976 / P * S",
                "noise": 0.0878,
            },
            "onset": "E -> I : 28.9 * E",
            "recovery": "I -> : 30.4 * I",
            **{f"death_{name}": f"{name} -> : 0.02 * {name}" for name in "SEI"},
            "entry": "-> S : 0.443 * b + (0.557 * b / h if abs(u - 251 / 365) < h / 2 else 0)",
        },
        observations={
            "cases": "rounded(0.488 * new(recovery), "
            "sqrt(0.488 * new(recovery) * (1 - 0.488 + 0.116^2 * 0.488 * new(recovery))) + 1e-18)"
        },
        fit={"method": "binomial", "dt": 1 / 365.25},
    )
