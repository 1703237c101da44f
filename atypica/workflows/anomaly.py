from atypica.workflows.anatomy import plan_registration
def add_to_plan(plan, study):
    for scan in study.scans_for("anomaly", "T1w", plan):
        plan.expect("anomaly", scan, plan_registration(plan, study, scan))
