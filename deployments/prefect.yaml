# For an existing Prefect installation with a process work pool, instead of `nowcast serve`:
#   prefect work-pool create nowcast --type process
#   NOWCAST_CONFIG=/etc/nowcast/nowcast.toml prefect deploy --prefect-file deployments/prefect.yaml --all
#   prefect worker start --pool nowcast
# The worker's environment needs infection-nowcast installed. Keep the schedule's zone equal to the config's.
name: infection-nowcast
pull: []

deployments:
  - name: daily
    entrypoint: flows.daily.daily
    parameters:
      config: "{{ $NOWCAST_CONFIG }}"
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    concurrency_limit: 1
    work_pool:
      name: nowcast
      job_variables: &variables
        env:
          PREFECT_LOGGING_EXTRA_LOGGERS: flows,storage
          DO_NOT_TRACK: "1"

  - name: backfill
    entrypoint: flows.backfill.backfill
    parameters:
      config: "{{ $NOWCAST_CONFIG }}"
    work_pool:
      name: nowcast
      job_variables: *variables
