\name{figures}
\alias{pymissurv-figures}
\alias{plot_curves}
\alias{plot_diagram}
\alias{plot_hazard_ratio_curve}
\alias{plot_hazard_ratios}
\alias{plot_referral}
\alias{plot_sensitivity_bounds}
\alias{plot_states}
\alias{plot.pymissurv_result}
\title{Figures for a Paper}
\description{
  These are drawn as shapes and text on R's device, in one panel, or else into a file. \code{lines} and
  \code{abline} can add to them. \code{plot_curves} has bands and numbers at risk; for R's own style and
  graphical parameters, use \code{\link{plot.pymissurv}}. \code{plot_diagram} draws the states of a \code{multistate} fit, with
  the rates of the moves between them.
}
\usage{
plot_curves(fit, by = NULL, ..., file = NULL, width = NULL, height = NULL)
plot_hazard_ratios(fit, ..., file = NULL, width = NULL, height = NULL)
plot_hazard_ratio_curve(fit, term, ..., file = NULL, width = NULL, height = NULL)
plot_states(fit, ..., file = NULL, width = NULL, height = NULL)
plot_diagram(fit, ..., file = NULL, width = NULL, height = NULL)
plot_referral(fit, ..., file = NULL, width = NULL, height = NULL)
plot_sensitivity_bounds(fit, ..., file = NULL, width = NULL, height = NULL)
\method{plot}{pymissurv_result}(x, ..., file = NULL, width = NULL, height = NULL)
}
\arguments{
  \item{fit}{A fit.}
  \item{x}{A result of \code{\link{sensitivity_analysis}} or \code{\link{goodness_of_fit}}, or a plan with
    a budget.}
  \item{term}{The term whose \code{\link{hazard_ratio_curve}} to draw.}
  \item{by}{For a regression, a column by which to draw \code{\link{curves_by}}.}
  \item{...}{Python's options, such as \code{kind = "incidence"}, \code{xlabel}, \code{ylabel},
    \code{xlim}, \code{ylim}, \code{labels} and \code{naive = FALSE}. For
    \code{adjusted_ph} and \code{multistate}, \code{plot_curves} also has \code{kind = "hazard"}.
    \code{pinned} is another fit, whose curve is drawn beside this one's.}
  \item{file}{Where to save it. A name that ends in .pdf or .svg gives vector graphics.}
  \item{width, height}{In inches. By default the panel's, or for a file 6.8 by 4.6.}
}
\value{
  The first argument, invisibly.
}
\examples{
plot_curves(kaplan_meier(Surv(time, status) ~ sex, lung), kind = "incidence",
            labels = c("1" = "Men", "2" = "Women"))
}
