"""The paper, one file an idea. Notebooks import from here to show the steps; programs use `lpvlift`.

The paper is Rösinger and Scherer (2020), doi 10.1016/j.ifacol.2020.12.570, and the numbers of equations,
theorems and sections are its own. Whatever it does not hold is marked "Beyond the paper". Read in this order:

1. `closed_loop`     The plant (3) and the controller (4) form the loop (6).
2. `lifting`         The lifted block (12) and the lifted plant (13), whose loop is (14).
3. `scalings`        The classes (10), (11) and (17), and the D/G scalings of Section 5.
4. `inequalities`    The two inequalities, which are (18) in analysis and (25) in synthesis.
5. `analysis`        (18) as LMIs for a given controller.
6. `original`        Theorems 3 and 4: the lifted analysis proves the original one, (8). And Section 3.5.
7. `synthesis`       Theorem 5: the variables (23) and (24), and the LMIs (25) with (26). And Remark 6.
8. `reconstruction`  Appendix A: from their solution to the controller (4) and its scheduling function (5).

Each function takes matrices, and returns matrices or inequalities. None scales, retries or calls a solver.
docs/paper.md translates the symbols.
"""
