# %% [markdown]
# # Your own classifier in a fleet
#
# Fit a scikit-learn model on what an ECG patch sends, score it on other wearers, and let it decide in a run.
# All signals here are synthetic, so the scores say nothing about real hearts: for those, use `"mitdb"` after
# `a2fleet fetch mitdb`. Run this as a script, or open it as a notebook in VS Code or with Jupytext.

# %%
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import a2fleet

DATA = "synthetic"

# %% [markdown]
# ## Examples: a row for each labelled beat, with the codes that the node would send

# %%
train = a2fleet.examples("ecg", DATA, split="train")
print(pd.DataFrame(train).head())

# %%
model = make_pipeline(StandardScaler(), LogisticRegression())
model.fit(train.codes, train.truth)

# %% [markdown]
# ## Score it on wearers whom it has not seen, beside the design's own classifier

# %%
scores = {
    "built-in": a2fleet.evaluate("ecg", DATA)["quality"],
    "mine": a2fleet.evaluate("ecg", DATA, classifier=model)["quality"],
}
print(pd.DataFrame(scores).loc[["accuracy", "majority_baseline", "sensitivity", "ppv"]])

# %% [markdown]
# ## Let it decide for a ward

# %%
ward = a2fleet.load("starter", {"fleet.ward.count": 10, "fleet.ward.sends": "features"})
report = a2fleet.run(ward, duration="60s", speed="max", broker="none", classifier=model)
print(pd.DataFrame(report.groups)[["group", "design", "power_uw", "quality.accuracy"]])
report  # noqa: B018 - a notebook draws it

# %% [markdown]
# ## What does a slower link save?

# %%
intervals = a2fleet.sweep(ward, {"fleet.ward.link.interval": ["50ms", "200ms", "1s"]}, duration="20s")
columns = ["fleet.ward.link.interval", "groups.ward.power_uw", "groups.ward.latency_ms.total.p99", "meets"]
print(pd.DataFrame(intervals)[columns])
intervals  # noqa: B018
