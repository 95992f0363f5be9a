"""The manual's examples run on the installed wheel as they are written, and print what it shows.

Blocks of `python` are run, and so are the `nodecover` commands in blocks of `sh`. A `text` block
straight below one is what it prints, and `text NAME` is what that file holds; a line `...` stands
for any lines left out. Blocks of `csv NAME` and `yaml NAME` are saved under that name.

With `--rewrite-docs`, a `text` block that is out of date is rewritten in its page.
"""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from builders import LEAN, SHIPPED
from excerpts import GAP, is_excerpt, updated_excerpt
from installing import PROJECT, assert_uses_the_wheel, user_environment
from prompting import prompt

BLOCK = re.compile(
    r"(?ms)^```(?P<language>\w+) ?(?P<file>\S*)\n(?P<body>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```)?"
)
DEMO = re.compile(r"(?s)The demo prints:\s+```text\n(?P<output>.*?)```")
BAD_INPUT = 2


class Reader:
    """A user who follows the manual. It collects the mistakes, since a second try takes minutes."""

    def __init__(self, session, folder, rewrites):
        self.session = session
        self.folder = folder
        self.rewrites = rewrites
        self.mistakes = []

    def follow(self, page):
        text = (PROJECT / page).read_text()
        updates = []
        for block in BLOCK.finditer(text):
            output = self.run_block(page, block)
            part = "body" if block["language"] == "text" and block["file"] else "output"
            if output is not None and block[part] and not is_excerpt(block[part], output):
                updates.append((block.span(part), updated_excerpt(block[part], output), output))
        self.correct(page, text, updates)

    def run_block(self, page, block):
        """Return what the block prints or its file holds, or None if it has failed."""
        if block["language"] in ("csv", "yaml"):
            (self.folder / block["file"]).write_text(block["body"])
        elif block["language"] == "text" and block["file"]:
            return (self.folder / block["file"]).read_text()
        output = ""
        for request in requests_of(block):
            answer = self.session.send(request)
            output += answer["output"]
            if answer["code"] == BAD_INPUT and (block["output"] or "").startswith("Error: "):
                output += f"Error: {answer['error']}\n"
            elif answer["code"]:
                self.mistakes.append(f"In {page}, this fails: {request}\n{answer['error']}\n")
                return None
        return output

    def correct(self, page, text, updates):
        """Report or rewrite each span of the page's text that is out of date."""
        for (start, end), excerpt, output in reversed(updates):
            mistake = f"{page} shows:\n{text[start:end]}\nThe whole output is:\n{output[:10_000]}"
            if self.rewrites:
                print(mistake)
                text = text[:start] + excerpt + text[end:]
                (PROJECT / page).write_text(text)
            else:
                self.mistakes.append(mistake)

    def finish(self):
        if self.mistakes:
            pytest.fail("\n".join(self.mistakes), pytrace=False)


def requests_of(block):
    if block["language"] == "python":
        return [block["body"]]
    if block["language"] == "sh":
        lines = block["body"].replace("\\\n", "").splitlines()
        commands = [line for line in lines if line.startswith("nodecover ")]
        return [shlex.split(command, comments=True)[1:] for command in commands]
    return []


@pytest.fixture(scope="module")
def session(installed_python, tmp_path_factory, pytestconfig):
    """Yield one process for all the pages. The first command that needs Spark starts it."""
    settings = {} if pytestconfig.option.as_shipped else LEAN
    folder = tmp_path_factory.mktemp("manual")
    with prompt(installed_python, folder, user_environment(**settings)) as session:
        yield session


@pytest.fixture
def reader(session, tmp_path, pytestconfig):
    shutil.copytree(PROJECT / "docs", tmp_path / "docs")
    session.execute(f"import os; os.chdir({str(tmp_path)!r})")
    return Reader(session, tmp_path, pytestconfig.option.rewrite_docs)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/plan.md", "docs/rules.md"])
def test_a_page_that_needs_no_spark(page, reader):
    reader.follow(page)
    reader.finish()


def swap_settings(session, settings):
    """Give the session's Spark these settings, and return those that it had."""
    code = f"""import json, nodecover
conf = nodecover.local_session(small=True).conf
print(json.dumps({{name: conf.get(name) for name in {settings}}}))
for name, value in {settings}.items():
    conf.set(name, value)"""
    return json.loads(session.execute(code))


@pytest.mark.slow
def test_the_demo_prints_what_the_readme_shows(reader, installed_python):
    lean = swap_settings(reader.session, SHIPPED)  # on the demo's log, generated code pays
    answer = reader.session.send(["demo"])
    swap_settings(reader.session, lean)
    assert answer["code"] == 0, reader.session.end_of_log()
    assert_uses_the_wheel(reader.session, installed_python)
    output = answer["output"]
    report = Path(reader.folder, output.splitlines()[-1].removeprefix("Report: "))
    assert report.stat().st_size < 50_000
    text = (PROJECT / "README.md").read_text()
    block = DEMO.search(text)
    if block["output"] not in output:
        excerpt = updated_excerpt(GAP + block["output"] + GAP, output).replace(GAP, "")
        reader.correct("README.md", text, [(block.span("output"), excerpt, output)])
    reader.finish()


@pytest.mark.slow
def test_the_path_from_a_first_campaign_to_an_erasure(reader):
    for page in ("campaign", "measuring", "series", "deploy", "troubleshooting", "support"):
        reader.follow(f"docs/{page}.md")
    reader.finish()


@pytest.mark.slow
def test_the_notebook_runs(session, store):
    session.execute(f"import os; os.environ['NODECOVER_NOTEBOOK_STORE'] = {store!r}")
    notebook = (PROJECT / "jobs/notebook.py").read_text()
    output = session.execute(notebook + "assert result.fitness >= result.baselines['greedy']")
    assert "over_degree" in output


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Run a\n...\nLift: 1\n...\n", "Run b\n...\nLift: 25\n...\n"),
        ("...\nListed: 3\nLift: 1\n...\nBye\n", "...\nListed: 40\nLift: 25\n...\nEnd\n"),
        ("Run a\n", "Run b\nNote\nListed: 40\nLift: 25\nMore\nEnd\n"),
    ],
)
def test_a_rewritten_excerpt_keeps_its_gaps(old, new):
    output = "Run b\nNote\nListed: 40\nLift: 25\nMore\nEnd\n"
    assert updated_excerpt(old, output) == new
    assert is_excerpt(new, output) and not is_excerpt(old, output)
