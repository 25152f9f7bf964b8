"""The paper, one file an idea. Notebooks import from here to show the steps; programs use `lpvlift`."""
