"""The works to cite for each method."""

IRON = (
    "Onay, İ., Alhan, A. and Esin, A. A. (2005). Türkiye'deki demir envanteri için uyarlanabilir küme "
    "örneklemesindeki alternatif tahmin edicilerin karşılaştırılması. In Turkish."
)
ACS = (
    "Thompson, S. K. (1990). Adaptive cluster sampling. Journal of the American Statistical Association 85, "
    "1050–1059.",
    "Salehi, M. M. (1999). Rao-Blackwell versions of the Horvitz-Thompson and Hansen-Hurwitz in adaptive "
    "cluster sampling. Environmental and Ecological Statistics 6, 183–195.",
    "Salehi, M. M. (2003). Comparison between Hansen-Hurwitz and Horvitz-Thompson estimators for adaptive "
    "cluster sampling. Environmental and Ecological Statistics 10, 115–127.",
    "Dryver, A. L. and Thompson, S. K. (2005). Improved unbiased estimators in adaptive cluster sampling. "
    "Journal of the Royal Statistical Society B 67, 157–166.",
    IRON,
)
STRATIFIED_ACS = ("Thompson, S. K. (1991). Stratified adaptive cluster sampling. Biometrika 78, 389–397.",)
PRIMARY_UNITS = (
    "Thompson, S. K. (1991). Adaptive cluster sampling: designs with primary and secondary units. Biometrics 47, "
    "1103–1115.",
)
WITH_REPLACEMENT = (
    "Félix-Medina, M. H. (2000). Analytical expressions for Rao-Blackwell estimators in adaptive cluster "
    "sampling. Journal of Statistical Planning and Inference 84, 221–236.",
)
STOPPING_RULES = (
    "Murthy, M. N. (1957). Ordered and unordered estimators in sampling without replacement. Sankhyā 18, 379–390.",
    "Brown, J. A. and Manly, B. J. F. (1998). Restricted adaptive cluster sampling. Environmental and Ecological "
    "Statistics 5, 49–63.",
    "Christman, M. C. and Lan, F. (2001). Inverse adaptive cluster sampling. Biometrics 57, 1096–1105.",
    "Salehi, M. M. and Seber, G. A. F. (2002). Unbiased estimators for restricted adaptive cluster sampling. "
    "Australian & New Zealand Journal of Statistics 44, 63–74.",
)
GAMMA_LIMITS = (
    "Fay, M. P. and Feuer, E. J. (1997). Confidence intervals for directly standardized rates: a method based on "
    "the gamma distribution. Statistics in Medicine 16, 791–801.",
)
MODIFIED_DESIGNS = (
    "Park, J.-S., Kim, Y.-W. and Son, C.-K. (2007). Modified adaptive cluster sampling designs. In Korean.",
)
RATIO_ESTIMATORS = (
    "Chao, C.-T. and Lin, F.-M. (2014). Variances and variance estimators of the improved ratio estimators "
    "under adaptive cluster sampling. Environmental and Ecological Statistics 21, 285–311.",
    "Kınacı, E. (2018). Ratio estimates in adaptive cluster sampling. MSc thesis, Hacettepe University. "
    "In Turkish.",
)
HOUSEHOLDS = (
    "Kalhori Nadrabadi, Aliakbari Saba and Abbasi, on optimal spatial sampling for Iran's household income "
    "and expenditure survey. In Persian."
)
STRATA = (
    "de Gruijter, J. J., Minasny, B. and McBratney, A. B. (2015). Optimizing stratification and allocation "
    "for design-based estimation of spatial means using predictions with error. Journal of Survey Statistics "
    "and Methodology 3, 19–42.",
    HOUSEHOLDS,
)
RESERVES = (
    "Tercan, A. E. Construction of confidence limits for global reserve estimates by means of block "
    "bootstrap. In Turkish.",
    "Efron, B. (1987). Better bootstrap confidence intervals. Journal of the American Statistical "
    "Association 82, 171–185.",
)
KRIGED_RESERVES = (
    "Handcock, M. S. and Stein, M. L. (1993). A Bayesian analysis of kriging. Technometrics 35, 403–410.",
)
CLASSES = (
    "Wood, G. H., Kehn, T. M., Carter, M. D. and Culbertson, W. C. (1983). Coal resource classification system "
    "of the U.S. Geological Survey. USGS Circular 891.",
)
SPREAD_DRAW = (
    "Deville, J.-C. and Tillé, Y. (1998). Unequal probability sampling without replacement through a splitting "
    "method. Biometrika 85, 89–101.",
)
ROTATION = (
    "Ohlsson, E. (1995). Coordination of samples using permanent random numbers. In Business Survey Methods, "
    "153–169. Wiley.",
)
SHARES = (
    "Korn, E. L. and Graubard, B. I. (1998). Confidence intervals for proportions with small expected number of "
    "positive counts estimated from survey data. Survey Methodology 24, 193–201.",
)
CALIBRATION = (
    "Deville, J.-C. and Särndal, C.-E. (1992). Calibration estimators in survey sampling. Journal of the American "
    "Statistical Association 87, 376–382.",
)
DISTRIBUTIONS = (
    "Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. Journal of the American "
    "Statistical Association 47, 635–646.",
    "Deville, J.-C. (1999). Variance estimation for complex statistics and estimators: linearization and residual "
    "techniques. Survey Methodology 25, 193–203.",
)
