"""The Databricks bundle's job, with its variables and parameters filled in."""

import re

import yaml
from installing import PROJECT

BUNDLE = yaml.safe_load((PROJECT / "jobs/databricks.yml").read_text())
JOB = BUNDLE["resources"]["jobs"]["nodecover"]
TASKS = {task["task_key"]: task for task in JOB["tasks"]}
WHEEL_TASKS = {
    key: task["python_wheel_task"] for key, task in TASKS.items() if "python_wheel_task" in task
}


def job_commands(folder, day, **variables):
    """Return the arguments of each task on this day, if `folder` has the bundle's files."""
    defaults = {name: variable.get("default") for name, variable in BUNDLE["variables"].items()}
    values = {"${var." + name + "}": value for name, value in (defaults | variables).items()}
    values["${workspace.file_path}"] = str(folder)
    values["{{job.start_time.iso_date}}"] = str(day)
    for parameter in JOB["parameters"]:
        values["{{job.parameters." + parameter["name"] + "}}"] = parameter["default"]

    def fill(text):
        return re.sub(r"\$\{.*?\}|\{\{.*?\}\}", lambda match: fill(values[match[0]]), text)

    return {key: [*map(fill, task["parameters"])] for key, task in WHEEL_TASKS.items()}
