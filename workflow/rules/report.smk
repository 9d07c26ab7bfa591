# From tables to figures and the page.
use rule stage_instances as stage_figure with:
    input:
        inputs_of(plan.figure),
    output:
        f"{RESULTS}/figures/{{figure}}.pdf",
        report(
            f"{RESULTS}/figures/{{figure}}.png",
            caption="../captions/figure.rst",
            category="Figures",
            labels=figure_labels,
        ),
    log:
        f"{RESULTS}/logs/figures/{{figure}}.log",
    params:
        request=request_of(plan.figure),
        caption=figure_caption,


use rule stage_instances as stage_page with:
    input:
        inputs_of(plan.page),
    output:
        report(f"{RESULTS}/report.html", caption="../captions/page.rst", category="Report"),
    log:
        f"{RESULTS}/logs/report.log",
    params:
        request=request_of(plan.page),
