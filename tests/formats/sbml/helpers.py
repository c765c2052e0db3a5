"""Small SBML files, and libRoadRunner as the judge of what they mean."""

import libsbml
import numpy as np
import roadrunner


def _maths(formula):
    tree = libsbml.parseL3Formula(formula)
    assert tree is not None, libsbml.getLastParseL3Error()
    return tree


def _configure(element, **attributes):
    for key, value in attributes.items():
        if value is not None:
            assert getattr(element, f"set{key[0].upper()}{key[1:]}")(value) == 0, key
    return element


class File:
    """A model in which A decays into B, to which a test adds what it is about."""

    def __init__(self, level=3, version=2, size=1.0):
        self.document = libsbml.SBMLDocument(level, version)
        self.model, self.level = self.document.createModel("m"), level
        self.cell = _configure(self.model.createCompartment(), id="cell", size=size, constant=True)
        self.species("A", 100).species("B", 0).parameter("k", 0.1)
        self.decay = self.reaction("decay", {"A": 1}, {"B": 1}, "k * A").last

    def species(self, name, amount=None, **more):
        usual = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
        _configure(
            self.model.createSpecies(), id=name, compartment="cell", initialAmount=amount, **usual | more
        )
        return self

    def parameter(self, name, value=None):
        _configure(self.model.createParameter(), id=name, value=value, constant=False)
        return self

    def reaction(self, name, sources, targets, law, reversible=False, **local):
        self.last = reaction = _configure(self.model.createReaction(), id=name, reversible=reversible)
        reaction.setFast(False)
        for ends, create in ((sources, reaction.createReactant), (targets, reaction.createProduct)):
            for species, count in ends.items():
                _configure(create(), species=species, stoichiometry=count).setConstant(True)
        kinetics = _configure(reaction.createKineticLaw(), math=_maths(law))
        for key, value in local.items():
            create = kinetics.createLocalParameter if self.level == 3 else kinetics.createParameter
            _configure(create(), id=key, value=value)
        return self

    def function(self, name, formula):
        _configure(self.model.createFunctionDefinition(), id=name, math=_maths(formula))
        return self

    def initial(self, name, formula):
        _configure(self.model.createInitialAssignment(), symbol=name, math=_maths(formula))
        return self

    def rule(self, name, formula):
        _configure(self.model.createAssignmentRule(), variable=name, math=_maths(formula))
        return self

    def rate(self, name, formula):
        _configure(self.model.createRateRule(), variable=name, math=_maths(formula))
        return self

    def formula(self, kind, formula):
        getattr(self.model, f"create{kind}")().setMath(_maths(formula))
        return self

    def event(
        self, trigger, initially=True, delay=None, priority=None, early=True, persistent=True, **values
    ):
        event = _configure(self.model.createEvent(), id=f"e{self.model.getNumEvents()}")
        event.setUseValuesFromTriggerTime(early)
        condition = _configure(event.createTrigger(), math=_maths(trigger))
        condition.setInitialValue(initially)
        condition.setPersistent(persistent)
        if delay:
            event.createDelay().setMath(_maths(delay))
        if priority:
            event.createPriority().setMath(_maths(priority))
        for name, formula in values.items():
            _configure(event.createEventAssignment(), variable=name, math=_maths(formula))
        return self

    @property
    def text(self):
        return libsbml.writeSBMLToString(self.document)


def judged(text, names, times):
    """libRoadRunner's amounts or values of ``names``."""
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-14
    runner.integrator.maximum_time_step = 0.1
    return dict(
        zip(names, np.array(runner.simulate(times=list(times), selections=list(names))).T, strict=True)
    )


def assert_close(ours, theirs, share=1e-6, name=""):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=share * np.abs(theirs).max() + 1e-14, err_msg=name)
