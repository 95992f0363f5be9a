# A Databricks Asset Bundle for a weekly series: train (optional) -> optimise -> publish -> hand_off, lift.
# From this folder:
#   databricks bundle deploy --target dev --var catalog=main --var links=main.game.events
# Any other option goes in run.yml, train.yml or lift.yml. A variable or job parameter that is given overrides them.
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
    description: For how many days after a run a return counts. If it is empty, it is the window of a run on a log.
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
  training:
    description: The same for training.
    default: train.yml
  measuring:
    description: The same for the lift.
    default: lift.yml
  objective:
    description: If it is empty, it is `returns` wherever the links have probabilities, or get them from a model or a log.
    default: ""
  label:
    description: --var splits at a comma, so name several columns in train.yml or in BUNDLE_VAR_label.
    default: ""
  model:
    description: The model to train and to predict with. If it is empty, the links' own probabilities count.
    default: ""

  # The defaults of the job's parameters.
  budget:
    default: ""
  links:
    description: The table of an activity log, of links, or of friendships if there is a users table.
  users:
    description: The users table, if any.
    default: ""
  log:
    description: The last campaign's log. If it is empty, nothing is trained.
    default: ""
  returned:
    description: The table of who came back and when. If it is empty, the lift reads the activity logs that the runs read. With `none`, no lift is measured.
    default: ""
  sends:
    description: The table of who sent an invitation, and perhaps to whom and when. It adds the funnel to the lift.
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
        - { name: log, default: "${var.log}" }
        - { name: returned, default: "${var.returned}" }
        - { name: sends, default: "${var.sends}" }
        - { name: records, default: "${var.records}" }
      tasks:
        - task_key: has_log
          condition_task:
            op: NOT_EQUAL
            left: log:{{job.parameters.log}}
            right: "log:"
        - task_key: train
          depends_on:
            - task_key: has_log
              outcome: "true"
          max_retries: 1
          timeout_seconds: 7200
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - train
              - "{{job.parameters.log}}"
              - --config=${workspace.file_path}/${var.training}
              - --label=${var.label}
              - --model=${var.model}
              - --users={{job.parameters.users}}
              - --store=`${var.catalog}`.`${var.schema}`
        - task_key: optimise
          depends_on:
            - task_key: has_log
              outcome: "false"
            - task_key: train
          # If training has failed, the latest model in the store is an old one.
          run_if: NONE_FAILED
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
        - task_key: has_returns
          depends_on:
            - task_key: publish
          condition_task:
            op: NOT_EQUAL
            left: returned:{{job.parameters.returned}}
            right: returned:none
        - task_key: lift
          depends_on:
            - task_key: has_returns
              outcome: "true"
          max_retries: 1
          timeout_seconds: 3600
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - lift
              - --series=${var.series}
              - --returned={{job.parameters.returned}}
              - --sends={{job.parameters.sends}}
              - --config=${workspace.file_path}/${var.measuring}
              - --window-days=${var.window_days}
              - --as-of={{job.parameters.day}}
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
            - { task_key: train, environment_key: nodecover }
            - { task_key: optimise, environment_key: nodecover }
            - { task_key: publish, environment_key: nodecover }
            - { task_key: hand_off, environment_key: nodecover }
            - { task_key: lift, environment_key: nodecover }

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
            - { task_key: train, job_cluster_key: nodecover, libraries: &wheel [{ whl: ./dist/*.whl }] }
            - { task_key: optimise, job_cluster_key: nodecover, libraries: *wheel }
            - { task_key: publish, job_cluster_key: nodecover, libraries: *wheel }
            - { task_key: hand_off, job_cluster_key: nodecover, libraries: *wheel }
            - { task_key: lift, job_cluster_key: nodecover, libraries: *wheel }
