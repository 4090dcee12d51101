"""Which of ten measurements predict the progress of diabetes a year later?

The data are from Efron, Hastie, Johnstone and Tibshirani (2004), and come with scikit-learn.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

from sslzoo import SSLRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)

fit = SSLRegressor().fit(X, y)
print(f"The mode keeps {', '.join(X.columns[fit.support_])}, with sigma = {fit.sigma_:.1f}.\n")

posterior = fit.sample(random_state=0)
print(fit.summary(posterior).round(3).to_string())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fit.plot_path(left)
fit.plot_inclusion(posterior, right)
figure.savefig("diabetes.png", dpi=120)
print("\nSaved diabetes.png")
