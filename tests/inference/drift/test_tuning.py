from inference.outbreaks import SCHOOL

import kermack as km


def test_the_estimated_step_is_likelier_than_half_or_twice_itself():
    """Once the susceptible run out, the path and the step that suits it can chase each other."""

    def fitted(drift):
        return km.fit(
            SCHOOL,
            "boarding-school",
            observe="in_bed=I",
            noise="poisson",
            free="gamma",
            drift=drift,
            threads=1,
        )

    best = fitted("beta")
    for factor in (0.5, 2):
        step = factor * best.estimates["step[beta]"].value
        assert fitted(f"beta step {step}").log_likelihood < best.log_likelihood
