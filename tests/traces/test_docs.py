from support.docs import run_python_blocks


def test_the_example_in_the_manual_prints_what_it_says():
    run_python_blocks("docs/guide/traces.md")
