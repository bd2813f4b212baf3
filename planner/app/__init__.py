"""The web page.

    questions → forms → fields → scenarios → tasks, in a process of `workers` → the report's own parts
    and models  their    what is  a form as   a run, or the reading
                inputs   typed    a scenario  of an upload

`server` has the routes and `guard` refuses foreign requests. The browser keeps the form, in `page.js`.
"""
