# A Databricks Asset Bundle: train (optional) -> optimise -> publish. From this folder:
#   databricks bundle deploy --target dev --var catalog=main --var links=main.game.links
# Any other option goes in run.yml or train.yml. A variable that is given overrides them.
bundle:
  name: nodecover

variables:
  catalog:
    description: The catalog of the store.
  schema:
    description: The schema of the store and of the published tables.
    default: recall
  links:
    description: The table of links, or of friendships if there is a users table.
  users:
    description: The users table, if any.
    default: ""
  options:
    description: The file, in this folder, of the run's options and the campaign's rules.
    default: run.yml
  training:
    description: The same for training.
    default: train.yml
  budget:
    default: ""
  objective:
    default: ""
  log:
    description: The last campaign's log. If it is empty, nothing is trained.
    default: ""
  label:
    description: --var splits at a comma, so name several columns in train.yml or in BUNDLE_VAR_label.
    default: ""
  model:
    description: The model to train and to predict with. If it is empty, the links' own probabilities count.
    default: ""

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
        quartz_cron_expression: 0 0 3 * * ?
        timezone_id: UTC
      environments:
        - environment_key: nodecover
          spec:
            environment_version: "4"
            dependencies:
              - ./dist/*.whl
      tasks:
        - task_key: has_log
          condition_task:
            op: NOT_EQUAL
            left: log:${var.log}
            right: "log:"
        - task_key: train
          depends_on:
            - task_key: has_log
              outcome: "true"
          environment_key: nodecover
          max_retries: 1
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - train
              - ${var.log}
              - --config=${workspace.file_path}/${var.training}
              - --label=${var.label}
              - --model=${var.model}
              - --users=${var.users}
              - --store=`${var.catalog}`.`${var.schema}`
        - task_key: optimise
          depends_on:
            - task_key: has_log
              outcome: "false"
            - task_key: train
          # If training has failed, the latest model in the store is an old one.
          run_if: NONE_FAILED
          environment_key: nodecover
          max_retries: 3
          min_retry_interval_millis: 60000
          retry_on_timeout: true
          timeout_seconds: 14400
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - run
              - ${var.links}
              # The job run's id stays the same over retries, so a retry resumes the run.
              - --run-id=job-{{job.run_id}}
              - --config=${workspace.file_path}/${var.options}
              - --budget=${var.budget}
              - --objective=${var.objective}
              - --users=${var.users}
              - --model=${var.model}
              - --store=`${var.catalog}`.`${var.schema}`
        - task_key: publish
          depends_on:
            - task_key: optimise
          environment_key: nodecover
          max_retries: 3
          python_wheel_task:
            package_name: nodecover
            entry_point: nodecover-job
            parameters:
              - export
              - job-{{job.run_id}}
              - --out=`${var.catalog}`.`${var.schema}`.published_users
              - --lists=`${var.catalog}`.`${var.schema}`.published_lists
              - --store=`${var.catalog}`.`${var.schema}`

targets:
  dev:
    default: true
    mode: development
    variables:
      schema: recall_dev
    presets:
      jobs_max_concurrent_runs: 1
  prod:
    mode: production
    workspace:
      root_path: /Workspace/Users/${workspace.current_user.userName}/.bundle/${bundle.name}/${bundle.target}
