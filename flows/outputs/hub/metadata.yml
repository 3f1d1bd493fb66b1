# Fill in each empty value, and choose the licence, before you submit.
team_name: ""
team_abbr: "{team}"
model_name: "infection-nowcast"
model_abbr: "{model}"
model_contributors:
  - name: ""
    affiliation: ""
    email: ""
website_url: ""
license: "CC-BY-4.0"     # One from the hub's list.
designated_model: false  # Set it to true to enter the hub's ensemble.
data_inputs: {inputs}
methods: "Recent weeks are completed from past revisions, then forecast by a regression over all places and seasons, blended with state-space filters."
methods_long: "Weeks that are still being revised are completed from the earlier versions of the series. A robust ridge regression, pooled over places, predicts the next four weeks from recent changes, the change common to all places, other years at the same time of year, and any indicators. It is blended with an ensemble of Kalman filters on the growth rate. The spread is learned from held-out errors. Quantiles and samples come from 1,000 joint draws of each place's weeks; correlation between places is not calibrated."
ensemble_of_models: false
ensemble_of_hub_models: false
