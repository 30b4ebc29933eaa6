library(testthat)
library(pymissurv)

test_check("pymissurv")
