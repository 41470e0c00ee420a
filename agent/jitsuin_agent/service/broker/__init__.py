"""Running a call's job in a document worker, and doing for that worker what the job allows and no more."""
