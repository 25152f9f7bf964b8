"""The text of the exported C code. It mirrors simulation/tables.py and `DiscreteController.step`."""

from string import Template

HEADER = Template("""\
/*
$about
 */
#ifndef ${NAME}_H_INCLUDED
#define ${NAME}_H_INCLUDED

#ifdef __cplusplus
extern "C" {
#endif

#define ${NAME}_DT $dt /* the sampling period */
#define ${NAME}_NX $nx /* states */
#define ${NAME}_NY $ny /* entries of y */
#define ${NAME}_NP $np /* entries of p */
#define ${NAME}_NU $nu /* entries of u */

#define ${NAME}_OK 0
#define ${NAME}_BAD_Y 1       /* y has a NaN or an infinity */
#define ${NAME}_BAD_P 2       /* p is out of range, or has a NaN */
#define ${NAME}_NOT_FINITE 3  /* the new state or u would not be finite */
#define ${NAME}_BAD_POINTER 4 /* a pointer is null; p may be if it has no entries */

typedef struct {
    double x[$room];
} ${name}_state;

/* Set the state to zero. Call this before the first step. */
void ${name}_reset(${name}_state *state);

/*
 * Call once in each period: read y and p, step, apply u at once, and hold it. There is no minus sign.
 * Unless the result is ${NAME}_OK, neither the state nor u has changed.
 *
$signals
 */
int ${name}_step(${name}_state *state, const double *y, const double *p, double *u);

#ifdef __cplusplus
}
#endif

#endif
""")

SOURCE = Template("""\
/* Written by lpvlift. See $name.h. */
#include "$name.h"

#include <float.h>
#include <math.h>

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The checks for NaN need IEEE arithmetic: compile this file without -ffast-math."
#endif
#if DBL_MANT_DIG < 53
#error "The controller needs a double of 64 bits."
#endif

enum {
    ROWS = ${NAME}_NX + ${NAME}_NU,
    COLUMNS = ${NAME}_NX + ${NAME}_NY,
    AXES = $axes,
    POINTS = $points /* on a page of the table */
};

/* The knots of each axis in turn. One that occurs twice is a border of cells, where the matrix jumps. */
static const double knots[] = $knots;
static const long counts[] = $counts;

/* [new x; u] = M [x; y]. Here is M row by row, at each point of each page. The last axis runs fastest. */
static const double matrices[][ROWS * COLUMNS] = $matrices;

$locate
void ${name}_reset(${name}_state *state)
{
    int i;
    if (!state) return;
    for (i = 0; i < $room; i++) state->x[i] = 0.0;
}

int ${name}_step(${name}_state *state, const double *y, const double *p, double *u)
{
    double given[COLUMNS + 1] = {0.0}, result[ROWS + 1] = {0.0};
    double place[AXES + 1] = {0.0}, share[AXES + 1] = {0.0};
    long lower[AXES + 1] = {0}, page, k;
    const double *axis = knots;
    int i, j, corner;

    if (!state || !y || !u || (!p && ${NAME}_NP > 0)) return ${NAME}_BAD_POINTER;
    for (i = 0; i < ${NAME}_NX; i++) given[i] = state->x[i];
    for (i = 0; i < ${NAME}_NY; i++) {
        if (!isfinite(y[i])) return ${NAME}_BAD_Y;
        given[${NAME}_NX + i] = y[i];
    }
    page = locate(p, place);
    if (page < 0) return ${NAME}_BAD_P;

    for (i = 0; i < AXES; i++) {
        double t;
        for (k = 1; k < counts[i] - 1; k++) lower[i] += axis[k] < place[i];
        t = (place[i] - axis[lower[i]]) / (axis[lower[i] + 1] - axis[lower[i]]);
        share[i] = t < 0.0 ? 0.0 : t > 1.0 ? 1.0 : t;
        axis += counts[i];
    }
    for (corner = 0; corner < 1 << AXES; corner++) {
        const double *entry;
        double weight = 1.0;
        k = 0;
        for (i = 0; i < AXES; i++) {
            const int upper = (corner >> i) & 1;
            weight *= upper ? share[i] : 1.0 - share[i];
            k = k * counts[i] + lower[i] + upper;
        }
        entry = matrices[page * POINTS + k];
        for (i = 0; i < ROWS; i++) {
            double sum = 0.0;
            for (j = 0; j < COLUMNS; j++) sum += *entry++ * given[j];
            result[i] += weight * sum;
        }
    }

    for (i = 0; i < ROWS; i++) {
        if (!isfinite(result[i])) return ${NAME}_NOT_FINITE;
    }
    for (i = 0; i < ${NAME}_NX; i++) state->x[i] = result[i];
    for (i = 0; i < ${NAME}_NU; i++) u[i] = result[${NAME}_NX + i];
    return ${NAME}_OK;
}
""")

BOX = Template("""\
/* The range of each entry of p, with room for rounding, and the entry that each axis stands for. */
static const double low[] = $low;
static const double high[] = $high;
static const int used[] = $used;

/* Find the value on each axis. Returns the page, or -1 if p is out of range. */
static long locate(const double *p, double *place)
{
    int i;
    for (i = 0; i < ${NAME}_NP; i++) {
        if (!(low[i] <= p[i] && p[i] <= high[i])) return -1;
    }
    for (i = 0; i < AXES; i++) place[i] = p[used[i]];
    return 0;
}
""")

SIMPLICES = Template("""\
/* The polytope is cut into simplices, with a page for each. A map takes (p - origin, 1) to the weights. */
enum { PAGES = $pages };
static const double slack = $slack;
static const double origin[] = $origin;
static const double widths[] = $widths;
static const double maps[][${NAME}_NP + 1] = $maps;
static const double vertices[][${NAME}_NP] = $vertices;

/* Find the value on each axis. Returns the first page that holds p, or -1 if none does. */
static long locate(const double *p, double *place)
{
    double weights[AXES + 1] = {0.0}, rest = 0.0;
    long page = -1, k;
    int i, j;
    for (k = PAGES - 1; k >= 0; k--) {
        double own[AXES + 1];
        int inside = 1;
        for (i = 0; i <= AXES; i++) {
            const double *map = maps[k * (AXES + 1) + i];
            own[i] = map[${NAME}_NP];
            for (j = 0; j < ${NAME}_NP; j++) own[i] += map[j] * (p[j] - origin[j]);
            inside &= own[i] >= -slack;
        }
        page = inside ? k : page;
        for (i = 0; i <= AXES; i++) weights[i] = inside ? own[i] : weights[i];
    }
    if (page < 0) return -1;
    for (j = 0; j < ${NAME}_NP; j++) {
        double off = -p[j];
        for (i = 0; i <= AXES; i++) off += weights[i] * vertices[page * (AXES + 1) + i][j];
        if (!(fabs(off) <= slack * widths[j])) return -1;
    }
    for (i = AXES; i >= 0; i--) {
        const double weight = weights[i] > 0.0 ? weights[i] : 0.0;
        rest += weight;
        place[i] = rest > 0.0 ? weight / rest : 0.0;
    }
    return page;
}
""")
