"""The corner form. It is beyond the paper, whose outlook names parameter-dependent Lyapunov matrices.

It joins the frozen LMIs of Wu, Yang, Packard and Becker (1996) and of Apkarian and Adams (1998) with
Finsler's lemma. Read `frozen`, `slack`, `mesh`, then `lmis` and `controller`. Like `theory`, it never scales
or solves.
"""
