"""Front end `learned`: the keypoint network of Under the Radar and HERO.

Only `config` can be imported without torch.
"""
