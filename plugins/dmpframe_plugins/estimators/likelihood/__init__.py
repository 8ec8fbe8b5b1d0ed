"""The likelihood of activation times, which netrate, mle and hts share."""
