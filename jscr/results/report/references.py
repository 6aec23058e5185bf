"""The works that the methods paragraph may cite, by the words with which it cites them."""

REFERENCES = {
    "Borchers and Efford 2008": "Borchers, D. L. and Efford, M. G. (2008). Spatially explicit "
    "maximum likelihood methods for capture-recapture studies. Biometrics 64, 377-385.",
    "Chandler and Royle 2013": "Chandler, R. B. and Royle, J. A. (2013). Spatially explicit models "
    "for inference about density in unmarked or partially marked populations. Annals of Applied "
    "Statistics 7, 936-954.",
    "Gelman et al. 1996": "Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive "
    "assessment of model fitness via realized discrepancies. Statistica Sinica 6, 733-760.",
    "Hoffman and Gelman 2014": "Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15, 1593-1623.",
    "Kallioinen et al. 2024": "Kallioinen, N., Paananen, T., Bürkner, P.-C. and Vehtari, A. "
    "(2024). Detecting and diagnosing prior and likelihood sensitivity with power-scaling. "
    "Statistics and Computing 34, 57.",
    "Moran 1950": "Moran, P. A. P. (1950). Notes on continuous stochastic phenomena. Biometrika "
    "37, 17-23.",
    "Plummer 2015": "Plummer, M. (2015). Cuts in Bayesian graphical models. Statistics and "
    "Computing 25, 37-43.",
    "Royle et al. 2007": "Royle, J. A., Dorazio, R. M. and Link, W. A. (2007). Analysis of "
    "multinomial models with unknown index using data augmentation. Journal of Computational and "
    "Graphical Statistics 16, 67-85.",
    "Royle et al. 2014": "Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2014). "
    "Spatial Capture-Recapture. Academic Press.",
    "Sollmann et al. 2013": "Sollmann, R., Gardner, B., Parsons, A. W., Stocking, J. J., "
    "McClintock, B. T., Simons, T. R., Pollock, K. H. and O'Connell, A. F. (2013). A spatial "
    "mark-resight model augmented with telemetry data. Ecology 94, 553-559.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "(2021). Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16, 667-718.",
    "Whittington et al. 2018": "Whittington, J., Hebblewhite, M. and Chandler, R. B. (2018). "
    "Generalized spatial mark-resight models with an application to grizzly bears. Journal of "
    "Applied Ecology 55, 157-168.",
}
