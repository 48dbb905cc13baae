"""Design a pulse that spares one band, score it and draw it to design.png."""

import fdanode

band = {"low_hz": 10.0021e9, "high_hz": 10.0025e9, "max_energy": 1e-4}
scenario = fdanode.Scenario.model_validate({"protected_bands": [band]})
design = fdanode.solve(scenario).design
print(fdanode.sinr_db(scenario, design), fdanode.measure_quality(scenario, design).band_depth_db)
fdanode.plot_design(scenario, design).savefig("design.png")
