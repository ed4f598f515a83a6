"""Reactions over a directed hypergraph: a reaction needs all of its reactants."""

import gbstore

REACTIONS = {
    "name": ["electrolysis", "Haber", "oxidation", "absorption"],
    "reactants": [["H2O"], ["N2", "H2"], ["NH3", "O2"], ["NO", "O2", "H2O"]],
    "products": [["H2", "O2"], ["NH3"], ["NO", "H2O"], ["HNO3"]],
}

with gbstore.connect() as db:
    db.register("reactions", REACTIONS)
    db.sql("CREATE HYPERGRAPH plant FROM reactions WITH (edge = 'name', src = 'reactants', dst = 'products')")
    plant = db.graph("plant")

    for stock in (["H2O"], ["H2O", "N2"]):
        made = sorted((step, species) for species, step in plant.b_reach(stock) if step)
        print(f"From {' and '.join(stock)}: {', '.join(f'{species} at step {step}' for step, species in made)}")

    # E_in · E_outᵀ pairs each reaction with those that use what it makes.
    feeds = (plant.e_in() @ plant.e_out().T)["Haber", :]
    print(f"Haber feeds {', '.join(reaction for _, reaction, _ in feeds)}.")
