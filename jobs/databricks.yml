# A Databricks Asset Bundle for a weekly series: optimise -> publish -> hand_off.
# On an activity log, `optimise` also measures the earlier weeks and learns from them. The view series_lift has the result.
# From this folder:
#   databricks bundle deploy --target dev --var catalog=main --var links=main.game.events
# Any other option goes in run.yml. A variable or job parameter that is given overrides it.
bundle:
  name: nodecover

variables:
  catalog:
    description: The catalog of the store.
  schema:
    description: The schema of the store and of the published tables.
    default: recall
  series:
    description: The name of the series. Each run is called SERIES-DAY.
    default: weekly
  cooldown_days:
    description: How long those whom a run chose, listed or held out are then left out. Keep it at least as long as the window.
    default: "28"
  window_days:
    description: For how many days after a run on a log a return counts. If it is empty, that is `churn-days`.
    default: ""
  owner:
    description: The application id of the service principal that holds and runs the production job.
  deployers:
    description: The group whose members may update the production job.
    default: nodecover-deployers
  notify:
    description: The mail address that is told of a failure.
  options:
    description: The file, in this folder, of the run's options and the campaign's rules.
    default: run.yml
  objective:
    description: If it is empty, it is `returns` wherever the links have probabilities, or get them from a model or a log.
    default: ""
  model:
    description: A model from `nodecover train` to predict with. If it is empty, the probabilities come from the links or the log.
    default: ""

  # The defaults of the job's parameters.
  budget:
    default: ""
  links:
    description: The table of an activity log, of links, or of friendships if there is a users table.
  users:
    description: The users table, if any.
    default: ""
  records:
    description: A .jsonl file in a volume, which gets one record for each inviter. The view list_records always has them.
    default: ""

  # For the target `classic`.
  node_type:
    description: Such as m6id.2xlarge on AWS, Standard_D8ds_v5 on Azure or n2-standard-8 on Google Cloud.
    default: m6id.2xlarge
  workers:
    default: 2
  worker_memory_gb:
    description: What one Python worker may use, outside the executor's heap.
    default: "2"

artifacts:
  wheel:
    type: whl
    path: .
    build: python3 build_wheel.py

resources:
  jobs:
    nodecover:
      name: nodecover
      max_concurrent_runs: 1
      queue:
        enabled: true
      schedule:
        quartz_cron_expression: 0 0 3 ? * MON
        timezone_id: UTC
      email_notifications:
        on_failure:
          - ${var.notify}
      parameters:
        - { name: day, default: "{{job.start_time.iso_date}}" }
        - { name: budget, default: "${var.budget}" }
        - { name: links, default: "${var.links}" }
        - { name: users, default: "${var.users}" }
        - { name: records, default: "${var.records}" }
      tasks:
        - task_key: optimise
          max_retries: 3
          min_retry_interval_millis: 60000
          retry_on_timeout: true
          timeout_seconds: 14400
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - run
              - "{{job.parameters.links}}"
              # The day names the run, so a retry resumes it.
              - --run-id=${var.series}-{{job.parameters.day}}
              - --series=${var.series}
              - --as-of={{job.parameters.day}}
              - --cooldown-days=${var.cooldown_days}
              - --window-days=${var.window_days}
              - --config=${workspace.file_path}/${var.options}
              - --budget={{job.parameters.budget}}
              - --objective=${var.objective}
              - --users={{job.parameters.users}}
              - --model=${var.model}
              - --store=`${var.catalog}`.`${var.schema}`
        - task_key: publish
          depends_on:
            - task_key: optimise
          max_retries: 3
          timeout_seconds: 3600
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - export
              - ${var.series}-{{job.parameters.day}}
              - --out=`${var.catalog}`.`${var.schema}`.published_users
              - --lists=`${var.catalog}`.`${var.schema}`.published_lists
              - --store=`${var.catalog}`.`${var.schema}`
        - task_key: hand_off
          depends_on:
            - task_key: publish
          max_retries: 3
          timeout_seconds: 3600
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - export
              - ${var.series}-{{job.parameters.day}}
              - --lists={{job.parameters.records}}
              - --groups=`${var.catalog}`.`${var.schema}`.published_groups
              - --store=`${var.catalog}`.`${var.schema}`

targets:
  dev:
    default: true
    mode: development
    variables:
      schema: recall_dev
      owner: ${workspace.current_user.userName}
      notify: ${workspace.current_user.userName}
    presets:
      jobs_max_concurrent_runs: 1
    resources: &serverless
      jobs:
        nodecover:
          environments:
            - environment_key: nodecover
              spec:
                environment_version: "4"
                dependencies:
                  - ./dist/*.whl
          tasks:
            - { task_key: optimise, environment_key: nodecover }
            - { task_key: publish, environment_key: nodecover }
            - { task_key: hand_off, environment_key: nodecover }

  # A deployment is known by its folder. That names the owner, so whoever deploys updates the same job.
  prod:
    mode: production
    workspace: &owners_folder
      root_path: /Workspace/Users/${var.owner}/.bundle/${bundle.name}/${bundle.target}
    run_as: &owner
      service_principal_name: ${var.owner}
    permissions: &managers
      - { service_principal_name: "${var.owner}", level: CAN_MANAGE }
      - { group_name: "${var.deployers}", level: CAN_MANAGE }
    resources: *serverless

  # In place of `prod`, on a cluster of its own.
  classic:
    mode: production
    workspace: *owners_folder
    run_as: *owner
    permissions: *managers
    resources:
      jobs:
        nodecover:
          job_clusters:
            - job_cluster_key: nodecover
              new_cluster:
                spark_version: 17.3.x-scala2.13
                data_security_mode: SINGLE_USER
                node_type_id: ${var.node_type}
                num_workers: ${var.workers}
                spark_env_vars:
                  NODECOVER_WORKER_MEMORY_GB: ${var.worker_memory_gb}
          tasks:
            - { task_key: optimise, job_cluster_key: nodecover, libraries: &wheel [{ whl: ./dist/*.whl }] }
            - { task_key: publish, job_cluster_key: nodecover, libraries: *wheel }
            - { task_key: hand_off, job_cluster_key: nodecover, libraries: *wheel }
