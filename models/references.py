"""The publications that the built-in methods cite.

A researcher pastes these into a protocol, so each is whole: authors (year). Title. Journal volume:pages, with no final
stop. A method whose source cannot be given in full cites nothing, and neither does a textbook one such as Wald's.
"""

from dataclasses import replace

from planner.contract import Method


def citing(method: Method, *publications: str) -> Method:
    """The method, with these publications after any that it cites already."""
    return replace(method, references=tuple(dict.fromkeys((*method.references, *publications))))


# One proportion or rate.
AGRESTI_COULL_1998 = (
    "Agresti A, Coull BA (1998). Approximate is better than “exact” for interval estimation of binomial proportions. "
    "The American Statistician 52:119–126"
)
ANSCOMBE_1948 = (
    "Anscombe FJ (1948). The transformation of Poisson, binomial and negative-binomial data. Biometrika 35:246–254"
)
BLAKER_2000 = (
    "Blaker H (2000). Confidence curves and improved exact confidence intervals for discrete distributions. Canadian "
    "Journal of Statistics 28:783–798"
)
BROWN_CAI_DASGUPTA_2001 = (
    "Brown LD, Cai TT, DasGupta A (2001). Interval estimation for a binomial proportion. Statistical Science 16:101–133"
)
CLOPPER_PEARSON_1934 = (
    "Clopper CJ, Pearson ES (1934). The use of confidence or fiducial limits illustrated in the case of the binomial. "
    "Biometrika 26:404–413"
)
COCHRAN_1977 = "Cochran WG (1977). Sampling Techniques. 3rd edition. Wiley"
FAY_FEUER_1997 = (
    "Fay MP, Feuer EJ (1997). Confidence intervals for directly standardized rates: a method based on the gamma "
    "distribution. Statistics in Medicine 16:791–801"
)
GARWOOD_1936 = "Garwood F (1936). Fiducial limits for the Poisson distribution. Biometrika 28:437–442"
HALDANE_1945 = "Haldane JBS (1945). On a method of estimating frequencies. Biometrika 33:222–225"
LANCASTER_1961 = (
    "Lancaster HO (1961). Significance tests in discrete distributions. Journal of the American Statistical "
    "Association 56:223–234"
)
LUI_2004_CHAPTER_1 = "Lui KJ (2004). Statistical Estimation of Epidemiological Risk. Wiley, chapter 1"
NEWCOMBE_1998_SINGLE = (
    "Newcombe RG (1998). Two-sided confidence intervals for the single proportion: comparison of seven methods. "
    "Statistics in Medicine 17:857–872"
)
PRATT_1961 = (
    "Pratt JW (1961). Length of confidence intervals. Journal of the American Statistical Association 56:549–567"
)
SCHILLING_DOI_2014 = (
    "Schilling MF, Doi JA (2014). A coverage probability approach to finding an optimal binomial confidence "
    "procedure. The American Statistician 68:133–145"
)
WILSON_1927 = (
    "Wilson EB (1927). Probable inference, the law of succession, and statistical inference. Journal of the American "
    "Statistical Association 22:209–212"
)

# Surveys.
BERGER_BOOS_1994 = (
    "Berger RL, Boos DD (1994). P values maximized over a confidence set for the nuisance parameter. Journal of the "
    "American Statistical Association 89:1012–1016"
)
LANG_REICZIGEL_2014 = (
    "Lang Z, Reiczigel J (2014). Confidence limits for prevalence of disease adjusted for estimated sensitivity and "
    "specificity. Preventive Veterinary Medicine 113:13–22"
)
REICZIGEL_2010 = (
    "Reiczigel J, Földi J, Ózsvári L (2010). Exact confidence limits for prevalence of a disease with an imperfect "
    "diagnostic test. Epidemiology and Infection 138:1674–1678"
)
ROGAN_GLADEN_1978 = (
    "Rogan WJ, Gladen B (1978). Estimating prevalence from the results of a screening test. American Journal of "
    "Epidemiology 107:71–76"
)
ROTHE_2020 = "Rothe C (2020). Combining population and study data for inference on event rates. Preprint"

# Two groups.
AGRESTI_1980 = "Agresti A (1980). Generalized odds ratios for ordinal data. Biometrics 36:59–67"
AGRESTI_CAFFO_2000 = (
    "Agresti A, Caffo B (2000). Simple and effective confidence intervals for proportions and differences of "
    "proportions result from adding two successes and two failures. The American Statistician 54:280–288"
)
AGRESTI_MIN_2001 = (
    "Agresti A, Min Y (2001). On small-sample confidence intervals for parameters in discrete distributions. "
    "Biometrics 57:963–971"
)
CHAN_ZHANG_1999 = (
    "Chan ISF, Zhang Z (1999). Test-based exact confidence intervals for the difference of two binomial proportions. "
    "Biometrics 55:1202–1209"
)
CORNFIELD_1956 = (
    "Cornfield J (1956). A statistical problem arising from retrospective studies. Proceedings of the Third Berkeley "
    "Symposium on Mathematical Statistics and Probability 4:135–148"
)
FREY_2010 = (
    "Frey J (2010). Fixed-width sequential confidence intervals for a proportion. The American Statistician 64:242–249"
)
GART_1966 = (
    "Gart JJ (1966). Alternative analyses of contingency tables. Journal of the Royal Statistical Society, Series B "
    "28:164–179"
)
KATZ_1978 = (
    "Katz D, Baptista J, Azen SP, Pike MC (1978). Obtaining confidence intervals for the risk ratio in cohort studies. "
    "Biometrics 34:469–474"
)
KOOPMAN_1984 = (
    "Koopman PAR (1984). Confidence intervals for the ratio of two binomial proportions. Biometrics 40:513–517"
)
LAUD_2017 = (
    "Laud PJ (2017). Equal-tailed confidence intervals for comparison of rates. Pharmaceutical Statistics 16:334–348"
)
LAUD_2018 = (
    "Laud PJ (2018). Corrigendum: Equal-tailed confidence intervals for comparison of rates. Pharmaceutical Statistics "
    "17:290–293"
)
MEE_1984 = "Mee RW (1984). Confidence bounds for the difference between two probabilities. Biometrics 40:1175–1176"
MIETTINEN_NURMINEN_1985 = (
    "Miettinen OS, Nurminen M (1985). Comparative analysis of two rates. Statistics in Medicine 4:213–226"
)
NEWCOMBE_1998_INDEPENDENT = (
    "Newcombe RG (1998). Interval estimation for the difference between independent proportions: comparison of eleven "
    "methods. Statistics in Medicine 17:873–890"
)
NEWCOMBE_1998_PAIRED = (
    "Newcombe RG (1998). Improved confidence intervals for the difference between binomial proportions based on paired "
    "data. Statistics in Medicine 17:2635–2650"
)
PETTIGREW_1986 = (
    "Pettigrew HM, Gart JJ, Thomas DG (1986). The bias and higher cumulants of the logarithm of a binomial variate. "
    "Biometrika 73:425–435"
)
TANG_2003 = (
    "Tang NS, Tang ML, Chan ISF (2003). On tests of equivalence via non-unity relative risk for matched-pair design. "
    "Statistics in Medicine 22:1217–1233"
)
TANGO_1998 = (
    "Tango T (1998). Equivalence test and confidence interval for the difference in proportions for the paired-sample "
    "design. Statistics in Medicine 17:891–908"
)
WOOLF_1955 = (
    "Woolf B (1955). On estimating the relation between blood group and disease. Annals of Human Genetics 19:251–253"
)

# Strata and regression.
BRESLOW_DAY_1980 = (
    "Breslow NE, Day NE (1980). Statistical Methods in Cancer Research, Volume 1: The Analysis of Case-Control "
    "Studies. International Agency for Research on Cancer"
)
BRUZZI_1985 = (
    "Bruzzi P, Green SB, Byar DP, Brinton LA, Schairer C (1985). Estimating the population attributable risk for "
    "multiple risk factors using case-control data. American Journal of Epidemiology 122:904–914"
)
COCHRAN_1954 = "Cochran WG (1954). The combination of estimates from different experiments. Biometrics 10:101–129"
GREENLAND_DRESCHER_1993 = (
    "Greenland S, Drescher K (1993). Maximum likelihood estimation of the attributable fraction from logistic models. "
    "Biometrics 49:865–872"
)
GREENLAND_ROBINS_1985 = (
    "Greenland S, Robins JM (1985). Estimation of a common effect parameter from sparse follow-up data. Biometrics "
    "41:55–68"
)
MANTEL_HAENSZEL_1959 = (
    "Mantel N, Haenszel W (1959). Statistical aspects of the analysis of data from retrospective studies of disease. "
    "Journal of the National Cancer Institute 22:719–748"
)
PRENTICE_PYKE_1979 = (
    "Prentice RL, Pyke R (1979). Logistic disease incidence models and case-control studies. Biometrika 66:403–411"
)
ROBINS_BRESLOW_GREENLAND_1986 = (
    "Robins J, Breslow N, Greenland S (1986). Estimators of the Mantel-Haenszel variance consistent in both sparse "
    "data and large-strata limiting models. Biometrics 42:311–323"
)
SATO_1989 = "Sato T (1989). On the variance estimator for the Mantel-Haenszel risk difference. Biometrics 45:1323–1324"
TARONE_1985 = "Tarone RE (1985). On heterogeneity tests based on efficient scores. Biometrika 72:91–95"

# Fallible measurement.
HEPWORTH_BIGGERSTAFF_2017 = (
    "Hepworth G, Biggerstaff BJ (2017). Bias correction in estimating proportions by pooled testing. Journal of "
    "Agricultural, Biological and Environmental Statistics 22:602–614"
)
MACKENZIE_2002 = (
    "MacKenzie DI, Nichols JD, Lachman GB, Droege S, Royle JA, Langtimm CA (2002). Estimating site occupancy rates "
    "when detection probabilities are less than one. Ecology 83:2248–2255"
)
TENENBEIN_1970 = (
    "Tenenbein A (1970). A double sampling scheme for estimating from binomial data with misclassifications. Journal "
    "of the American Statistical Association 65:1350–1361"
)
NEYMAN_1938 = (
    "Neyman J (1938). Contribution to the theory of sampling human populations. Journal of the American Statistical "
    "Association 33:101–116"
)
BEGG_GREENES_1983 = (
    "Begg CB, Greenes RA (1983). Assessment of diagnostic tests when disease verification is subject to selection "
    "bias. Biometrics 39:207–215"
)
ZOU_DONNER_2008 = (
    "Zou GY, Donner A (2008). Construction of confidence limits about effect measures: a general approach. Statistics "
    "in Medicine 27:1693–1702"
)
HEINZE_SCHEMPER_2002 = (
    "Heinze G, Schemper M (2002). A solution to the problem of separation in logistic regression. Statistics in "
    "Medicine 21:2409–2419"
)
HEINZE_PUHR_2010 = (
    "Heinze G, Puhr R (2010). Bias-reduced and separation-proof conditional logistic regression with small or sparse "
    "data sets. Statistics in Medicine 29:770–777"
)
FIRTH_1993 = "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80:27–38"
JENNISON_TURNBULL_1983 = (
    "Jennison C, Turnbull BW (1983). Confidence intervals for a binomial parameter following a multistage test with "
    "application to MIL-STD 105D and medical trials. Technometrics 25:49–58"
)
