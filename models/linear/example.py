"""Which of ten measurements predict the progress of diabetes a year later?

The data are from Efron, Hastie, Johnstone and Tibshirani (2004), and come with scikit-learn.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from sslzoo import SSLRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
fit = SSLRegressor().fit(X, y)  # the mode
posterior = fit.sample(random_state=0)  # draws from the posterior
print(fit.summary(posterior).round(2).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fit.plot_path(left)
fit.plot_inclusion(posterior, right)

print(f"\nThe mode keeps {', '.join(X.columns[fit.support_])}, with sigma = {fit.sigma_:.1f}.")
figure.savefig("diabetes.png", dpi=120)
print("Saved diabetes.png")
