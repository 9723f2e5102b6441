"""The help texts."""

OVERVIEW = """\
relerr: which treatment-effect (CATE) model is better, with a confidence interval.

Usage: relerr COMMAND key=value ...

Commands:
  compare     compare your own models' predictions on your own data
  select      fit several learners on your data, and choose one by cross-validation
  predict     score new rows with the model that select saved, and say whom to treat
  plan        draw a campaign from that model's list, with a holdout to judge it by
  review      say what that campaign earned, and what to do next
  run         run a benchmark or a sweep, or check the intervals on your own outcomes
  search      tune the paper's network or an estimator over stated ranges, on a benchmark
  report      rebuild the tables and figures of a results folder
  reproduce   make the paper's tables and figures: all, or those that you name
  fetch       download benchmark data, or a real trial to try relerr on
  cache       show or clear the cache of fits

Settings are key=value words, without dashes. Lists go in brackets, without spaces.

Examples:
  relerr compare data=trial.csv treatment=treated outcome=sales 'candidates=[forest,uplift]'
  relerr run dataset=ihdp repeats=10

`relerr COMMAND -h` explains a command; `relerr --version` gives the version."""

COMMAND_USAGE = {
    "run": """\
Run a benchmark: fit the candidates, compare every pair, write tables, figures and a page.

Usage: relerr run [-m] [key=value ...]

Settings are key=value words, read by Hydra. A dot reaches into a group (network.rho=50).
Lists go in brackets, without spaces; quote them, as some shells expand brackets.

  dataset=ihdp         ihdp, ihdp_published, twins, jobs, ihdp100, acic2016, realcause or synthetic
  dataset=file         your own benchmark: give dataset.file=, and the columns as
                       dataset.treatment=, dataset.outcome=, dataset.mu0= and dataset.mu1=
  dataset=planted      a known effect on your own table, with dataset.file= and dataset.outcome=
  repeats=N            random splits (default: the paper's number for the data set)
  seed=0               the same seed gives the same results
  level=0.9            confidence level
  estimators=[...]     candidates (default: all eleven), or paths of your own YAML files
  nuisances=[...]      any of constrained, stacked, linear, boosting, oracle, or your YAML files
  learners=[...]       any of pair_average, ensemble
  max_pairs=N          compare a seeded subset of the pairs
  schedule=warm        how the network is trained: from our warm start, or as the paper does (paper)
  network.lambda1=X    weight of the cross-entropy loss
  network.lambda2=X    weight of the constraint loss
  network.rho=100      penalty on violated constraints
  experiment=NAME      a ready experiment: selection_criteria, sensitivity_lambda1,
                       sensitivity_lambda2, sensitivity_rho, ablation, readings, recipes,
                       stock_baselines, calibration, propensity_noise, running_time,
                       candidate_count, moment_conditions
  jobs=N               worker processes (default: all cores)
  device=cpu           cuda, or auto for a GPU where there is one
  cache=true           false: neither read nor write the cache of fits
  out=FOLDER           default: a new folder under outputs/. The same command resumes it.
                       hydra.run.dir and hydra.sweep.dir do the same.

  -m, --multirun       sweep: run every combination of comma-separated values
  --cfg job            print every setting, and run nothing
  --config-dir DIR     also look for estimator/NAME.yaml and other configs in DIR

Examples:
  relerr run dataset=ihdp repeats=10
  relerr run dataset=jobs 'estimators=[causal_forest,x_learner,tarnet]' out=outputs/jobs
  relerr run -m dataset=ihdp repeats=20 network.lambda2=0.01,0.1,1
  relerr run dataset=ihdp experiment=ablation schedule=paper
  relerr run dataset=ihdp experiment=selection_criteria repeats=20
  relerr run dataset=planted dataset.file=sales.csv dataset.outcome=spend dataset.rows=3000""",
    "search": """\
Tune on a benchmark: draw settings from stated ranges, choose the best by validation rows and by
the true error, and confirm both on fresh repeats beside the untuned estimator.

Usage: relerr search [key=value ...]

  ranges=paper    the paper's ranges for its network, which is fitted on the training rows and
                  on the test rows; tarnet; or a YAML file of your own, such as:
                      estimator: tarnet      # a name, or the path of an estimator's YAML file
                      ranges:
                        width: [32, 48, 64]
                        learning_rate: {low: 0.001, high: 0.03, log: true}
  settings=40     how many to draw. The same command with more only adds to them.
  repeats=5       splits on which every setting runs
  confirm=20      further splits, for the chosen settings
  out=FOLDER      default: a new folder under outputs/. The same command resumes it.

Every other key of `relerr run` works, with one value. A key that has a range is then fixed.

Examples:
  relerr search dataset=ihdp settings=40 repeats=5
  relerr search dataset=ihdp ranges=my_ranges.yaml out=outputs/mine""",
    "report": """\
Rebuild the tables and figures of a run, a sweep, a search or a reproduction from what is stored.
It need not have finished. Shards below the folder are merged.

Usage: relerr report FOLDER""",
    "reproduce": """\
Make the paper's tables and figures, beside the published numbers. Each is written as soon as it
is done, the paper's own first. Fetches missing data. Run it again to resume, or to add more.

Usage: relerr reproduce [key=value ...]

  only=[...]       the names below (default: all)
  datasets=[...]   any of ihdp, twins, jobs, ihdp100, synthetic (default: all that a name has)
  schedule=both    paper: the paper's training, which gives the verdicts; warm: our warm start
  repeats=N        for a quick pass (default: the paper's 100, 50 and 20)
  out=FOLDER       default: outputs/reproduction
  seed=, jobs=, cache=, device=   as in `relerr run`

  Name                      Content                                  Data sets          Minutes
  table1                    errors of the effect estimates           ihdp, twins             30
  figure1, figure2          coverage and selection accuracy          ihdp, twins             15
  table5                    the same, with every reading             ihdp, twins             50
  table2                    sensitivity to lambda2                   ihdp, twins             60
  table3                    ablation                                 ihdp, twins             30
  table6                    errors of the effect estimates           jobs                     5
  table7                    the three sensitivities                  jobs                    15
  table8                    ablation                                 jobs                     4
  table9                    sensitivity to lambda1                   ihdp, twins             50
  table10                   sensitivity to rho                       ihdp, twins             45
  propensity_noise          intervals with a noisy propensity        synthetic                2
  running_time              the learner's time beside TARNet's       synthetic                4
  candidate_count           the learner's error by candidates        ihdp                     4
  moment_conditions         how well the conditions are met          ihdp                    10
  recipes                   the paper to the letter                  ihdp                     9
  stock_baselines           untuned candidates, and the true gap     ihdp                    13
  ranking                   all estimators, pairs and fitting times  all but synthetic       65

Minutes are rough, for one core and a name alone, under both schedules. Names share many fits: all
take about 260, and about 90 with schedule=warm.

Examples:
  relerr reproduce only=table1 datasets=ihdp
  relerr reproduce 'only=[table5,figure2]' repeats=20""",
    "fetch": """\
Download data into RELERR_DATA_DIR (default: your cache folder), and print where each file lies.
hillstrom is a real e-mail trial in one CSV file; the others are benchmarks for `relerr run`.

Usage: relerr fetch twins|ihdp100|acic2016|realcause|hillstrom|all""",
    "cache": """\
Show the folder and size of the cache of fits, or empty it. Stored results are not touched.
RELERR_CACHE_DIR moves the cache; `relerr run cache=false` does without it.

Usage: relerr cache [info|clear]""",
}
