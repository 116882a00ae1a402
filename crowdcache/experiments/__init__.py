"""The paper's studies. `runner` runs them, and `theory` has the step-size condition."""
