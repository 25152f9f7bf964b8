from lpvlift.theory.units import natural_units
K={}
def working_units(plant, supplies):
    return natural_units(plant, plant.value_set, supplies)
