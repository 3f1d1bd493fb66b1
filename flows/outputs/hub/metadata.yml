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
methods: "Recent weeks are completed from past revisions, then forecast by a neural network trained on simulated epidemics, a regression over places and seasons, and state-space filters."
methods_long: "Weeks that are still being revised are completed from the earlier versions of the series. The next four weeks are a weighted mean of three members' quantiles. A small neural network, trained on simulated epidemics alone, reads recent weeks, other places, earlier years, an indicator and the calendar. A robust ridge regression is fitted to the series' own history, pooled over places. Kalman filters carry on the growth rate. The weights follow the length of the history and each member's recent errors. Quantiles and samples come from 1,000 joint draws of each place's weeks; correlation between places is not calibrated. The season's peak is the highest of the weeks so far, each draw, and the network's draw of the later weeks given it."
ensemble_of_models: true
ensemble_of_hub_models: false
